"""The files that instruments write give their readings, in the problem's units."""

import numpy as np
import pytest

from inverse_fem import InputError
from inverse_fem.io.tables import read_table
from inverse_fem.io.tables.readings.plane import lay_flat
from inverse_fem.io.units import UnitWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNITS = 'units = { time = "s", length = "m", temperature = "degC" }|'
FOOT = 0.3048
VALUES = [3.5, 4.25, 6.5]


def rows(pattern):
    """Return three rows, five minutes apart. The pattern may use the value, minute and second."""
    return "|".join(
        pattern.format(v=value, m=f"{5 * row:02}", s=300 * row, n=row + 1)
        for row, value in enumerate(VALUES)
    )


def sensor(column):
    return f"{UNITS}sensors.well = {{ at = 0, column = {column!r} }}"


SOLINST = (
    "Serial_number:|77|Location:|Pit|LEVEL|UNIT: ft|Offset: 0.000000 m|TEMPERATURE|UNIT: Deg F|"
    "Date,Time,ms,LEVEL,TEMPERATURE|" + rows("6/21/2023,02:{m}:00 pm,0,{v},50")
)
DIVER_HEAD = (
    "Data file for DataLogger.|==========|COMPANY    : Acme|DATE       : 22/06/2023|"
    "TIME       : 08:15:00|======  BEGINNING OF DATA  ======|[Logger settings]|"
    "  Instrument type    =Micro-Diver=15|  Serial number  =..00-A1234  215.|"
    "  Instrument number  =          UTC+1|  Sample period  =M05|  Number of channels =2|"
    "[Channel 1]|  Identification   =WATER HEAD (WC)|  Reference level  =400.000   cm|"
    "  Range   =1750.000  cm|  Master level  =0   m|  Altitude  =0   m|"
    "[Channel 2]|  Identification   =TEMPERATURE|  Reference level  =-20.000   °C|"
    "  Range   =100.000   °C||[Series settings]|  Start date / time  =00:00:14 21/06/23|"
    "[Channel 1 from data header]|  Identification   =WATER HEAD (WC)|  Range =1750.000 cm||"
)
DIVER_END = "|END OF DATA FILE OF DATALOGGER FOR WINDOWS"
DIVER = DIVER_HEAD + "[Data]|3|" + rows("2023/06/21 14:{m}:00.0     {v}     11.200") + DIVER_END
LEV = (
    "Data file for DataLogger.|[Instrument info]|  Location =Pit|[Channel 1 from data header]|"
    "  Identification =LEVEL|  Unit =ft|  Offset =0.0000 m|[Channel 2 from data header]|"
    "  Identification =TEMPERATURE|  Unit =Deg C|[Data]|3|"
    + rows("2023/06/21 14:{m}:00.0    {v}    9.100")
)
XLE = (
    '<?xml version="1.0" ?>|<Body_xle><Ch1_data_header><Identification>LEVEL</Identification>'
    "<Unit>ft</Unit></Ch1_data_header><Data>"
    + rows("<Log><Date>2023/06/21</Date><Time>14:{m}:00</Time><ms>0</ms><ch1>{v}</ch1></Log>")
    + "</Data></Body_xle>"
)
WIN_SITU = (
    "Report Date:,6/22/2023 3:54:40 PM||Device Properties|Serial Number,4711||Log Notes:|"
    "Date and Time,Note|6/21/2023 1:23:49 PM,Used Battery: 7%||Log Data:|Record Count,3||"
    "Time Zone: Central Daylight Time||,,Sensor: Pres(G) 35ft,Sensor: Pres(G) 35ft,|"
    ",Elapsed Time,SN#: 4711,SN#: 4711,|Date and Time,Seconds   ,Temperature (C),Depth (ft),|"
    + rows("6/21/2023 2:{m}:00 PM ,   {s}.000,   16.080,   {v},")
)
VU_SITU = (
    '"Report Properties"|"Time Offset = -05:00:00"|""|"Date Time","Depth (ft) (4711)","Marked"|'
    + rows('"2023-06-21 14:{m}:00","{v}",""')
    + '|""|"Log Notes"|"2023-06-21 14:00:00","Started"|"2023-06-21 14:11:00 Stopped"'
)
RDB = (
    "# retrieved: 2023-06-23 09:00:00 EDT|#  TS  parameter  Description|"
    "#  52   72019   Depth to water level, feet below land surface|#|"
    "agency_cd\tsite_no\tdatetime\ttz_cd\t52_72019\t52_72019_cd|5s\t15s\t20d\t6s\t14n\t10s|"
    + rows("USGS\t0123\t2023-06-21 14:{m}\tCST\t{v}\tP")
)
RESULTS = "Results Table 1|,Peak,Modulus|,(N),(MPa)|" + "|".join(f"{n},9.5,70" for n in range(1, 9))
CURVE = "Time,Extension,Load|(s),(mm),(N)|" + rows("{s},{v},1.5")

EXPORTS = {
    "Solinst CSV": (SOLINST, "LEVEL", FOOT),
    "Solinst LEV": (LEV, "LEVEL", FOOT),
    "Solinst XLE": (XLE, "LEVEL", FOOT),
    "Diver MON": (DIVER, "WATER HEAD", 0.01),
    "Diver MON, decimal commas": (DIVER.replace(".", ","), "WATER HEAD", 0.01),
    "Diver CSV": (
        DIVER_HEAD
        + "Date/time;Water head[cm];Temperature[°C]|"
        + rows("2023/06/21 14:{m}:00;{v};11.2").replace(".", ",")
        + DIVER_END,
        "Water head",
        0.01,
    ),
    "Win-Situ": (WIN_SITU, "Depth", FOOT),
    "VuSitu": (VU_SITU, "Depth", FOOT),
    "USGS": (RDB, "52_72019", FOOT),
    "HOBO": (
        '"Plot Title: 99"|"#","Date Time, GMT-04:00","Water Level, feet (LGR S/N: 99)",'
        '"Stopped (LGR S/N: 99)"|'
        + rows("{n},06/21/23 02:{m}:00 PM,{v},")
        + "|4,06/21/23 02:10:00 PM,,Logged",
        "Water Level",
        FOOT,
    ),
    "Campbell, cut": (
        ",Lvl,Batt|,cm,Volts|,Avg,Min|" + rows("2023-06-21 14:{m}:00,{v},12"),
        "Lvl",
        0.01,
    ),
    "Keller": (
        "No;Date;Time;P1;TOB1|;;;bar;°C|" + rows("{n};21.06.2023;14:{m}:00;{v};9.5"),
        "P1",
        1e5,
    ),
    "Seametrics": (
        "Sensor SN,2100|Sensor Type,PT2X|Records,3|,,Pressure(kPa),Temperature(degC)|"
        "Sensor Range,,200,-40 - +125|Minimum,,3.5,9.1|Maximum,,6.5,9.1||"
        "Rec #,Date/Time,Pressure(kPa),Temperature(degC)|"
        + rows("{n},21-Jun-23 14:{m}:00,{v},9.1"),
        "Pressure",
        1e3,
    ),
    "Instron, results above": (f"{RESULTS}||{CURVE}", "Extension", 1e-3),
    "Instron, results below": (f"{CURVE}||Results|No,Peak,Modulus|1,9.5,70", "Extension", 1e-3),
    "Zwick": (
        '"Probe";"A 1"|"Dicke";2,5;"mm"|"Breite";10;"mm"||"Prüfzeit";"Standardweg";"Standardkraft"|'
        '"s";"mm";"N"|' + rows("{s};{v};7.5").replace(".", ","),
        "Standardweg",
        1e-3,
    ),
    "Netzsch": (
        "#EXPORTTYPE:DATA ALL|#DATE/TIME:21.06.2023 14:00:00 (UTC+2)|#SAMPLE MASS /mg:12.5||"
        "##Temp./°C;Time/s;DSC/(mW/mg)|" + rows(" {v}; {s}.0;0.25"),
        "Temp.",
        1,
    ),
    "TA": (
        "CLOSED|Version\t2.0|Size\t8.4\tmg|Nsig\t3|Sig1\tTime (s)|Sig2\tTemperature (°C)|"
        "Sig3\tDimension Change (µm)|OrgMethod\t1: Ramp 5.00 °C/min|StartOfData|"
        + rows("{s}\t20.5\t{v}"),
        "Dimension Change",
        1e-6,
    ),
    "Keysight": (
        "Name:,Data 1|Total Channels:,1|Channel,Name,Function,Range,Gain|101,,Temp (Type K),None,1|"
        "Scan Control:,Start Action:,Immediately|Scan,Time,101 (C),Alarm 101|"
        + rows("{n},6/21/2023 14:{m}:00:250,{v},0"),
        "101",
        1,
    ),
    "Pico": ("Time,Channel A|(s),(mV)||" + rows("{s},{v}"), "Channel A", 1e-3),
    "Graphtec": (
        "Vendor,GRAPHTEC|Sampling interval,300s|AMP settings|CH,Signal name,Input,Range,Span,,|"
        "CH1,CH 1,DC,50mV,50.0,-50.0,[mV]|Data|Number,Date&Time,ms,CH1,Alarm1-10|"
        "NO.,Time,ms,mV,A1234567890|" + rows("{n},2023/06/21 14:{m}:00,0,+{v},LLLLLLLLLL"),
        "CH1",
        1e-3,
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_as_its_maker_means_it(read, name):
    text, column, factor = EXPORTS[name]
    readings = read(text, sensor(column))
    is_read = ~np.isnan(readings.values)
    assert list(readings.labels["time"][is_read]) == [0, 300, 600]
    assert list(readings.values[is_read]) == pytest.approx([factor * value for value in VALUES])


def test_each_channel_has_the_unit_below_its_name(read):
    assert list(read(SOLINST, sensor("TEMPERATURE")).values) == pytest.approx([10, 10, 10])


LEVELS = "|time (s),level|" + rows("{s},{v}")


@pytest.mark.parametrize(
    ("preamble", "factor"),
    [
        ("Level unit: ft", FOOT),
        ("Level Units,ft", FOOT),
        ("level_unit = cm", 0.01),
        ("# Unit of level: [mm]", 1e-3),
        ("# level is in ft", FOOT),
        ("# time in s, level in cm", 0.01),
        ("Level: ft", FOOT),
        ("Channel 1: Level|Serial: 5|Units = cm", 0.01),
        ("Level measured in feet above datum", FOOT),
        ("# Column 2: level [cm]", 0.01),
        ("Identification|Level|Unit|ft", FOOT),
        ("Level: B", 1),
        ("Level: 3 ft", 1),
        ("Unit: 7", 1),
        ("Cable length: ft", 1),
    ],
)
def test_a_unit_in_the_preamble_is_used(read, preamble, factor):
    assert read(preamble + LEVELS, sensor("level")).values[0] == pytest.approx(3.5 * factor)


@pytest.mark.parametrize(
    "preamble", ["Units: ft", "# all values in mm", "Pressure unit: psi", "Water levels (ft)"]
)
def test_a_unit_without_a_column_is_named(read, preamble):
    with pytest.warns(UnitWarning, match="'level' is not converted"):
        read(preamble + LEVELS, sensor("level"))
    assert read(preamble + LEVELS, sensor("level") + '|data.units.value = "cm"').values[0] == 0.035


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html><body>1,2</body></html>", "XML or HTML"),
        (XLE[:-5], "XLE file is damaged"),
        (f"{CURVE}||{CURVE.replace('Extension', 'Strain')}", "second header"),
        (f"{CURVE}||paused|900,7.5,1.5", "row 7"),
        (f"{CURVE}||pump,off,now|900,7.5,1.5", "row 7"),
    ],
)
def test_what_is_not_one_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, sensor("Extension"))


def test_a_table_of_results_is_mentioned(read):
    notes = read(f"{RESULTS}||{CURVE}", sensor("Load")).sources[0].notes
    assert notes == ["Another table is left out, in rows 4 to 11"]


def test_the_last_column_needs_no_heading(tmp_path, write):
    write({"a.csv": "time,,mid,|0,7,1.5,1|1,7,2.5,1", "b.csv": "time,mid|0,1,5|1,2,5"})
    assert list(read_table(tmp_path / "a.csv").column("mid")) == [1.5, 2.5]
    with pytest.raises(InputError, match="decimal commas"):
        read_table(tmp_path / "b.csv")


def test_bare_columns_are_the_times_and_the_sensors(read):
    readings = read("1 5.5|2 4.5|4 3.5", "sensors.mid = 0.5")
    assert list(readings.labels["time"]) == [1, 2, 4]
    assert list(readings.values) == [5.5, 4.5, 3.5]
    assert read("1 5.5", "sensors.mid = 0.5").array is not None


def test_a_capital_t_after_a_depth_is_the_temperature(read):
    readings = read("depth,T|1,10.5|2,11.5")
    assert {role: list(column) for role, column in readings.labels.items()} == {"x": [1, 2]}
    assert list(readings.values) == [10.5, 11.5]
    assert list(read("x,T,c|1,5,10.5|1,6,11.5").labels["time"]) == [5, 6]
    with pytest.raises(InputError, match="'T' and 'c' could both be the readings"):
        read("x,T,c|1,5,10.5|2,6,11.5")
    assert list(read("T,depth|1,10.5|2,11.5").labels["time"]) == [1, 2]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("MATCH", "0.0E+00", "-1.0E+00"),
        ("isValid", 1, 0),
        ("valid", "True", "False"),
        ("QC", "ok", "BAD"),
    ],
)
def test_a_reading_that_is_marked_as_bad_is_a_gap(read, heading, good, bad):
    readings = read(f"x,y,u,v,{heading}|1,1,3,4,{good}|2,1,0,0,{bad}|3,1,5,6,{good}")
    np.testing.assert_array_equal(readings.values, [3, np.nan, 5, 4, np.nan, 6])
    assert "marks 1 row(s) as bad" in readings.sources[0].notes[0]


@pytest.mark.parametrize("header", ["time,A,A flag,B,B flag", "time,A,Status,B,Status"])
def test_a_flag_is_about_its_own_channel(read, header):
    readings = read(f"{header}|0,1,ok,3,error|1,2,ok,4,ok", "sensors = { A = 0, B = 1 }")
    np.testing.assert_array_equal(readings.values, [1, 2, np.nan, 4])


def test_flags_of_unknown_meaning_are_named_until_the_user_chooses(read):
    table = "time,value,flag|0,1.5,0|1,2.5,4|2,3.5,1"
    with pytest.warns(UserWarning, match=r"'flag' may flag bad readings .*data\.where"):
        assert len(read(table).values) == 3
    assert list(read(table, "data.where.flag = [0, 1]").values) == [1.5, 3.5]


@pytest.mark.parametrize(
    "header",
    [
        "coor.X [mm];coor.Y [mm];"
        "disp.Horizontal Displacement U [mm];disp.Vertical Displacement V [mm]",
        "x [mm];y [mm];x-displacement [mm];y-displacement [mm]",
    ],
)
def test_image_correlation_gives_places_and_components(read, header):
    readings = read(f"{header}|10;20;1;2|30;40;3;4", UNITS)
    assert list(readings.labels["y"]) == pytest.approx([0.02, 0.04] * 2)
    assert list(readings.values) == pytest.approx([0.001, 0.003, 0.002, 0.004])


def stereo(relief=0.1, w=0.01):
    return f"x,y,z,u,v,w|0,0,50,1,2,0|10,5,{50 + relief},3,4,{w}"


def test_a_flat_specimen_is_laid_into_its_plane(read):
    readings = read(stereo())
    lay_flat(readings)
    assert set(readings.labels) == {"x", "y", "component"}
    assert list(readings.values) == [1, 3, 2, 4]
    assert len(readings.sources[0].notes) == 2


def test_a_curved_or_buckled_specimen_is_not_taken_for_flat(read):
    curved = read(stereo(relief=0.3))
    lay_flat(curved)
    assert len(curved.labels["z"]) == 6
    with pytest.warns(UserWarning, match="third component is left out; it reaches 5"):
        lay_flat(read(stereo(w=-5)))


def test_plane_elasticity_reads_a_stereo_correlation(problem):
    keys = (
        'model = { kind = "elasticity", young = "E", degree = 1 }|unknowns.E.start = 1|'
        'mesh = { cells = 2, size = 10 }|data.file = "d.csv"|noise.std = [0.1, 0.2]'
    )
    assert list(np.ravel(problem(keys, {"d.csv": stereo()}).data)) == [1, 2, 3, 4]


def test_a_headings_unit_wins_over_the_preamble(read):
    assert read("Level: ft|time,level (cm)|0,50|1,60", sensor("level")).values[0] == 0.5


@pytest.mark.parametrize(
    "text",
    [
        '#DaVis 8.1 2D-vector 16 2 1 "position" "mm" "position" "mm" "displacement" "mm"|'
        "1,5\t2,5\t3\t4|3,5\t2,5\t0\t0",
        'TITLE = "B1"|VARIABLES = "x [mm]", "y [mm]", "Vx [mm]", "Vy [mm]", "isValid"|'
        'ZONE T="Frame 0", I=2, J=1, F=POINT|1.5 2.5 3 4 1|3.5 2.5 0 0 0',
        "# length unit: mm|x;y;displacement_x;displacement_y|1.5;2.5;3;4|3.5;2.5;;",
    ],
)
def test_a_vector_field_has_its_units_and_its_lost_points(read, text):
    readings = read(text, UNITS)
    assert list(readings.labels["x"]) == pytest.approx([0.0015, 0.0035] * 2)
    np.testing.assert_allclose(readings.values, [0.003, np.nan, 0.004, np.nan])


def test_headings_in_capitals_keep_their_units(read):
    table = "TIME,TEMPERATURE (F),DEPTH (M)|0,50,1.5|1,68,2.5"
    assert list(read(table, sensor("TEMPERATURE")).values) == pytest.approx([10, 20])
