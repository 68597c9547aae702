"""Event loss tables, as people and catastrophe models save them. All are invented."""

import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_mpmrf as mp
from pymc_mpmrf.tables.event_loss_table import read_event_table
from pymc_mpmrf.tables.reader import read_labelled

ORD = (
    "EventId,SummaryId,SampleType,EventRate,ChanceOfLoss,MeanLoss,SDLoss,MaxLoss,FootprintExposure"
)


@pytest.fixture(params=["file", "frame"])
def saved(request, tmp_path):
    def save(text):
        if request.param == "frame":
            return pd.read_csv(io.StringIO(text))
        (tmp_path / "storm.csv").write_text(text)
        return tmp_path / "storm.csv"

    return save


@pytest.mark.parametrize(
    ("text", "maximum"),
    [
        ("event,rate,loss,sd\n7,0.1,1200.5,30\n9,2e-3,9999,0", None),
        (
            "Event ID,Annual Rate,Mean Loss (EUR),Std Dev,Zone\nA,.1,1200.5,30,N\nB,.002,9999,0,N",
            None,
        ),
        ("rate,loss,sd\n0.1,1200.5,30\n0.002,9999,0", None),
        (
            f"{ORD}\n7,1,1,0.1,0,1100,0,0,9e5\n7,1,2,0.1,0.9,1200.5,30,5000,9e5\n"
            "9,1,1,0.002,0,9000,0,0,9e5\n9,1,2,0.002,1,9999,0,20000,9e5",
            [5000, 20_000],
        ),
        (
            "ANLSID,EVENTID,PERSPCODE,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n"
            "1,7,GR,0.1,1200.5,10,20,5000\n1,9,GR,0.002,9999,0,0,20000",
            [5000, 20_000],
        ),
        (
            "id,rate,mean,sdevi,sdevc,exp\n7,0.1,1200.5,10,20,5000\n9,0.002,9999,0,0,20000",
            [5000, 2e4],
        ),
    ],
)
def test_each_layout_gives_the_same_events(saved, text, maximum):
    table = read_event_table(saved(text), "storm")
    assert table.vertices == ["storm"]
    assert_allclose(
        [table.rates, *table.losses.T, *table.sd.T], [[0.1, 0.002], [1200.5, 9999], [30, 0]]
    )
    assert maximum == (None if table.maximum is None else table.maximum.ravel().tolist())


def test_a_spreadsheet_with_decimal_commas(tmp_path):
    text = (
        "\ufeffEvent;Line;Rate;Loss\r\n1;Süd;0,019;2.853,4\r\n1;Nord;0,019;10\r\n2;Nord;0,5;7\r\n"
    )
    (tmp_path / "storm.csv").write_text(text, "utf-8")
    table = read_event_table(tmp_path / "storm.csv", None)
    assert table.vertices == ["Süd", "Nord"]
    assert_allclose(table.rates @ table.losses, [0.019 * 2853.4, 0.19 + 3.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("event,rate,loss\n1,0.1,5\n2,-0.2,6", "(line 3|row 1): the rate is negative"),
        ("event,rate,loss\n1,0.1,5\n2,0.2,", "(line 3|row 1): the cell of 'loss' is empty"),
        ("event,rate,loss,sd\n1,0.1,5,1\n2,0.2,6,", "(line 3|row 1): the cell of 'sd' is empty"),
        (
            "event,vertex,rate,loss\n1,a,0.1,5\n1,,0.1,6",
            "(line 3|row 1): the cell of 'vertex' is empty",
        ),
        (
            "event,vertex,rate,loss\nA,a,0.1,5\nA,b,0.2,6",
            "(line 3|row 1): the event 'A' has the rate 0.2, and in (line 2|row 0) it has 0.1",
        ),
        ("event,view,rate,loss\n1,GR,0.1,5\n1,GU,0.1,6", "has a loss already.*differ in 'view'"),
        ("event,vertex,rate,loss\n1,home,0.1,5\n2,HOME,0.1,6", "vertices 'home', 'HOME'"),
        ("vertex,rate,loss\na,0.1,5\nb,0.1,6", "no column 'event'"),
        ("EventId,Year,Loss\n1,1,5\n2,1,6", "no column 'rate'.*simulated years"),
        ("event,rate,mean,meanloss\n1,0.1,5,6\n2,0.1,5,6", "each of which could be the loss"),
        (
            "event,rate,loss,sd,maximum\n1,0.1,5,9,10\n2,0.1,5,1,10",
            "no loss from 0 to this maximum",
        ),
        ("event,rate,loss\n1,0,5\n2,0.1,0", "no event with a rate and a loss above 0"),
    ],
)
def test_faults_are_refused_with_their_row(saved, text, message):
    with pytest.raises(ValueError, match=message):
        mp.Portfolio.from_event_table(saved(text))


def test_an_unread_spread_is_not_lost_in_silence(saved):
    with pytest.warns(mp.MPMRFWarning, match="'loss_std' is not read"):
        read_event_table(saved("event,rate,loss,loss_std\n1,0.1,5,2\n2,0.3,6,1"), None)


def test_money_between_semicolons_may_be_in_thousands(tmp_path):
    (tmp_path / "small.csv").write_text("year;fire;motor\n2010;7.106;2.589\n2011;6.388;2.826\n")
    with pytest.raises(ValueError, match="may be decimal or may group thousands"):
        read_labelled(tmp_path / "small.csv", periods=True, money=True)
