"""Covariates of the amounts: the log of each vertex's level of amounts is linear in them."""

from .covariates import Covariates


class AmountCovariates(Covariates):
    """Covariates of the amounts. "amount_effect" is the change in log excess per unit of each."""

    on, prefix = "amounts", "amount_"
