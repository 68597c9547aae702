"""Covariates of the amounts: the log of each vertex's level of amounts is linear in them."""

from .covariates import Covariates


class AmountCovariates(Covariates):
    """The posterior's "amount_effect" is the change in the log excess for each unit of one."""

    on, prefix = "amounts", "amount_"
