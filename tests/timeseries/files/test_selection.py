import pytest

from abm.core.errors import InputError
from abm.timeseries.quantity import Quantity

REGISTERS = "time,Import T1 kW,Import T2 kW,Export T1 kW,Export T2 kW"


def long_table(header, *rows):
    return "\n".join([header, *(f"2023-01-13 0{row[0]}:00,{row[1:]}" for row in rows)])


@pytest.mark.parametrize("name", ["Österreich [€/MWh]", " österreich  [€/mwh]", "Osterreich", "ÖSTERREICH"])
def test_names_need_not_be_exact(column, table, name):
    text = table(["10,20"] * 3, "time,Belgien [€/MWh], Österreich [€/MWh] ")
    assert column(text, quantity=Quantity.PRICE, column=name) == [0.02] * 3


def test_a_whole_name_outranks_words_and_formulas(column, table):
    text = table(["1,2,4,8"] * 3, "time,a,b,a - b,a b c")
    assert [column(text, size=1, unit="kW", column=name) for name in ("a", "a - b", "a+b")] == [[1], [4], [3]]


def test_the_unit_picks_the_column(column, table):
    assert column(table(["1,200,5"] * 3, "time,load_kw,co2_g_kwh,temp_c"), quantity=Quantity.CO2) == [0.2] * 3


def test_households(read, table):
    text = table(["1,2,3"] * 3, "time,h1,h2,h3")
    assert read(text, unit="kW", columns=2).names == ["h1", "h2"]
    assert read(text, unit="kW", columns=9).names == read(text, unit="kW", columns=None).names == ["h1", "h2", "h3"]
    assert read(text, unit="kW", first_of_many=True).names == ["h1"]
    assert read(text, unit="kW", columns=2, column=["h3", "h1"]).values[0].tolist() == [3, 1]


def test_gaps_and_faults_in_unused_columns_are_no_error(column, table):
    assert column(table(["1,2", "1,", "1,3x"], "time,h1,h2"), unit="kW", first_of_many=True) == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "value"), [("import", 3), ("Export", 12), ("import - export", -9), ("Import T1 + Export T2", 9)]
)
def test_registers_are_summed_and_netted(column, table, name, value):
    assert column(table(["1,2,4,8"] * 3, REGISTERS), column=name, first_of_many=True, signed=True) == [value] * 3


def test_registers_are_not_taken_for_households(read, table):
    with pytest.raises(InputError, match="`column: import - export`"):
        read(table(["1,2,4,8"] * 3, REGISTERS), first_of_many=True)


@pytest.mark.parametrize("names", [("a", "b"), ("7", "8")])
def test_a_long_table_of_homes(read, names):
    text = long_table("time,meter_id,kWh", *(f"{h}{name},{h + n}" for h in range(3) for n, name in enumerate(names)))
    reading = read(text, columns=2)
    assert (reading.names, reading.values.T.tolist()) == (list(names), [[0, 1, 2], [1, 2, 3]])
    assert read(text, column=names[1]).values.ravel().tolist() == [1, 2, 3]


def test_a_long_table_lists_only_the_running_register(column):
    text = long_table(
        "time,Register,Volume,Eenheid,Status",
        *("0Afname Nacht,1,kWh,ok", "0Injectie Nacht,,kWh,Geen verbruik"),
        *(
            "1Afname Dag,2,kWh,ok",
            "1Injectie Dag,0.5,kWh,ok",
            "2Afname Dag,,kWh,Geen verbruik",
            "2Injectie Dag,3,kWh,ok",
        ),
    )
    assert column(text, column="Afname") == [1, 2, 0]
    assert column(text, column="import - export", signed=True) == [1, 1.5, -3]


def test_name_column_where_the_header_does_not_tell(column):
    text = long_table("time,k,kW", "01,5", "02,6", "11,7", "12,8")
    with pytest.raises(InputError, match="`name_column`"):
        column(text, size=2)
    assert column(text, size=2, name_column="k", column="2") == [6, 8]


def test_sensors_that_log_at_their_own_moments(column):
    lines = [
        f"sensor.{name},{value},2023-01-13T0{h}:{minute}Z"
        for name, value, minute in (("a", 1, "00"), ("b", 2, "07"))
        for h in range(3)
    ]
    assert column("\n".join(["entity_id,state,last_changed", *lines]), unit="kW", column="sensor.a") == [1, 1, 1]


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("time,a,b", {"unit": "kW"}, "several columns.*'a', 'b'.*`column`"),
        ("time,a,b", {"column": "a"}, "no unit.*`unit`"),
        ("time,load_kw,pv_kw", {"column": "laod_kw"}, "Did you mean 'load_kw'"),
        ("time,a_kw,b_kw", {"column": ["a", "b"], "first_of_many": True}, r"`column: a \+ b`"),
        ("time,a_kw,p (EUR/MWh)", {"column": "p"}, "is in EUR/MWh, where W"),
        ("time,a_kw,p (DKK/MWh)", {"column": "p", "quantity": Quantity.PRICE}, "DKK/MWh.*`scale`"),
    ],
)
def test_what_is_open_names_its_key(read, table, header, keys, message):
    with pytest.raises(InputError, match=message):
        read(table(["1,2"] * 3, header), **keys)


@pytest.mark.parametrize(
    "names", ["Kitchen,Total", "Avg,Max", "Load,Load forecast", "Verbrauch,Erzeugung", "Use,Feed-in", "1.29.0,2.29.0"]
)
def test_the_columns_of_one_meter_are_no_households(read, table, names):
    text = table(["3,1"] * 3, "time," + ",".join(f"{name} kW" for name in names.split(",")))
    with pytest.raises(InputError, match="several columns"):
        read(text, columns=None)


def test_a_total_beside_numbered_households_is_left_out(read, table):
    found = read(table(["1,2,3,4,10"] * 3, "time,h1 kW,h2 kW,h3 kW,h4 kW,Total kW"), columns=None)
    assert found.values[0].tolist() == [1, 2, 3, 4] and "'Total kW' seems to sum up" in found.warnings[0]


@pytest.mark.parametrize("names", ["PL1,PL2,PL3", "Vaihe 1,Vaihe 2,Vaihe 3", "Phase I,Phase II,Phase III"])
def test_phases_by_other_names_are_one_home(column, table, names):
    text = table(["1,2,4"] * 3, "time," + ",".join(f"{name} kW" for name in names.split(",")))
    assert column(text, columns=None) == [7] * 3


def test_obis_codes_of_load_profiles_are_import_and_export(column, table):
    assert column(table(["3,1"] * 3, "time,1-1:1.29.0 kW,1-1:2.29.0 kW"), column="import - export") == [2] * 3


def test_columns_that_are_added_may_take_turns_but_not_all_be_empty(read, column, table):
    assert column(table(["1,", ",2", "3,"], "time,Punta kW,Valle kW"), column="Punta + Valle") == [1, 2, 3]
    with pytest.raises(InputError, match="gap"):
        read(table(["1,", ",", ",3"], "time,Punta kW,Valle kW"), column="Punta + Valle")
