"""Each column of a table is taken for what it is, or the table is refused."""

import pytest

from inverse_fem import InputError
from inverse_fem.io.tables.roles.names import Names

AB = "sensors = { A1 = 0, B2 = 1 }|"
MILLIMETRES = 'units.length = "mm"|'


def summary(readings):
    """Return each reading with its labels, such as ``A1 time=1: 5``, with commas between them."""
    words = []
    for index, value in enumerate(readings.values):
        sensor = [] if readings.sensor is None else [readings.names[readings.sensor[index]]]
        kind = [] if readings.quantity is None else [readings.quantities[readings.quantity[index]]]
        labels = [f"{key}={readings.labels[key][index]:g}" for key in sorted(readings.labels)]
        spread = "" if readings.deviations is None else f"±{readings.deviations[index]:g}"
        words.append(f"{' '.join(sensor + kind + labels)}: {value:g}{spread}")
    return ", ".join(words)


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("value,z,y,x|5,3,2,1", "", "x=1 y=2 z=3: 5"),
        ("Easting,Northing,head|1,2,5", "", "x=1 y=2: 5"),
        ("x,z,T|1,2,5|1,3,6", "", "x=1 y=2: 5, x=1 y=3: 6"),
        ("x,z,T|1,2,5|1,,|1,3,6", "", "x=1 y=2: 5, x=1 y=3: 6"),
        ("x,z,T|1,0,5|2,0,6", "", "x=1 z=0: 5, x=2 z=0: 6"),
        ("z,T|2,5|3,6", "", "x=2: 5, x=3: 6"),
        ("Depth (cm),temp|2,5", MILLIMETRES, "x=20: 5"),
        ("x,depth|2,5", "", "x=2: 5"),
        ("time,depth|2,5", "", "depth time=2: 5"),
        ("a,b,c|1,2,5", 'data.columns = { x = "b", y = 1, value = "c" }', "x=2 y=1: 5"),
        ("x,a,b|1,4,5", 'data.variable = "b"', "x=1: 5"),
        ("x,T,t|1,5,2", 'data.variable = "T"', "time=2 x=1: 5"),
        ("x,T,t|1,5,2", "", "time=2 x=1: 5"),
        ("x,temperature,humidity|1,5,60", "", "x=1: 5"),
        ("x,value,temperature|1,5,60", "", "x=1: 5"),
        ("x,value,level|1,5,dry", "", "x=1: 5"),
        ("Record,x,Battery,signal|7,1,12.1,5", "", "x=1: 5"),
        ("Reading,x,signal|7,1,5|8,2,6", "", "x=1: 5, x=2: 6"),
        ("x,Reading,Battery|1,7,12|2,9,12", "", "x=1: 7, x=2: 9"),
        ("x,Count,Battery|1,7.5,12", "", "x=1: 7.5"),
        ("x,Ambient|1,7", "", "x=1: 7"),
        ("x,value,error_code|1,5,3", "", "x=1: 5"),
        ("x,value,error|1,5,fine", "", "x=1: 5"),
        ("x,value,sd,std|1,5,3,2", "", "x=1: 5±2"),
        ("x,value,component|1,5,y|1,6,x", "", "component=2 x=1: 5, component=1 x=1: 6"),
        ("x,u,v,w|1,5,6,7", "", "component=1 x=1: 5, component=2 x=1: 6, component=3 x=1: 7"),
        ("x,value,experiment|1,5,2", "", "experiment=2 x=1: 5"),
        ("x,value,component|1,5,2", "", "component=2 x=1: 5"),
        ("x,value|1,5", "data.start = 3", "x=1: 5"),
        ("x,Run,T|1,hot,5", "experiments = { cold = {}, hot = {} }", "experiment=2 x=1: 5"),
        ("x,Run,value|1,2,5", "", "x=1: 5"),
        ("x,quantity,value|1,u,5|1,flux,6", "", "u x=1: 5, flux x=1: 6"),
        ("x,quantity,value|1,u,5|2,u,6", "", "x=1: 5, x=2: 6"),
        ("x,kind,value|1,K,5|2,J,6", "", "x=1: 5, x=2: 6"),
        ("x,kind,value|1,u,5|1,flux,6", 'data.columns.quantity = "kind"', "u x=1: 5, flux x=1: 6"),
        ("x,parameter|1,5", "", "x=1: 5"),
        ("x,site,value|1,North,5|2,south,6", 'data.where.site = "South"', "x=2: 6"),
        ("x,lot,value|1,1,5|2,2,6|3,3,7", "data.where.lot = [1, 3]", "x=1: 5, x=3: 7"),
        ("x,name,value|1,P,5", "", "x=1: 5"),
        ("x,name,value|1,b2,5", AB, "B2 x=1: 5"),
        ("x,name,value|1,P,5", AB, "x=1: 5"),
    ],
)
def test_rows_that_give_their_place(read, table, keys, expected):
    assert summary(read(table, keys)) == expected


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("x,y,v,u|1,2,6,5", ""),
        ("x,y,uy,ux|1,2,6,5", ""),
        ("x,y,dx,dy,exx|1,2,5,6,9", ""),
        ("x,y,U1,U2|1,2,5,6", ""),
        ("Points:0,Points:1,displacement:0,displacement:1|1,2,5,6", ""),
        ("x,y,a,b|1,2,6,5", 'data.columns = { u = "b", v = "a" }'),
        ("x,y,u,v,X,Y,U,V|70,80,9,9,1,2,5,6", ""),
        ("x,y,u,v,x_c,y_c,u_c,v_c|70,80,9,9,1,2,5,6", ""),
        ("x [px],y [px],x [mm],y [mm],u [px],v [px],u [mm],v [mm]|7,8,1,2,9,9,5,6", MILLIMETRES),
        ("x,y,u,v,sigma|1,2,5,6,0.03", ""),
    ],
)
def test_displacements(read, table, keys):
    readings = read(table, keys)
    assert sorted(summary(readings).split(", ")) == [
        "component=1 x=1 y=2: 5",
        "component=2 x=1 y=2: 6",
    ]


def test_a_point_that_image_correlation_lost_is_a_gap(read):
    assert summary(read("x,u,v,sigma|1,0,0,-1")) == "component=1 x=1: nan, component=2 x=1: nan"


BOTH = "A1 time=1: 5, B2 time=1: 6"


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("time,a 01,B-2|1,5,6", AB, BOTH),
        ("T,A1,B2|1,5,6", AB, BOTH),
        ("time,Temp A1 avg,Temp B2 avg|1,5,6", AB, BOTH),
        ("time,A1,A1 battery,B2 max,B2 avg|1,5,12,9,6", AB, BOTH),
        ("time,A1,A1 filtered,B2|1,5,9,6", AB, BOTH),
        ("time,A1,B2,C3|1,5,6,7", AB, BOTH),
        ("time,A1 head,A1 temp,B2 temp,B2 head|1,5,8,9,6", AB + 'data.variable = "head"', BOTH),
        ("time,A1 head avg,A1 temp avg|1,5,8", AB + 'data.variable = "head"', "A1 time=1: 5"),
        ("time,p,q|1,6,5", AB + 'data.columns = { a1 = "q", B2 = 2 }', BOTH),
        ("time,p,A1,B2|1,5,9,6", 'sensors = { A1 = { column = "p" }, B2 = 1 }', BOTH),
        ("time,A1,A1 std,B2,B2 sd|1,5,2,6,3", AB, "A1 time=1: 5±2, B2 time=1: 6±3"),
        ("time,A1,std A1,B2,std B2|1,5,2,6,3", AB, "A1 time=1: 5±2, B2 time=1: 6±3"),
        ("time,A1,A1 std,B2,B2 std|1,5,2,6,3", AB + "noise.std = 1", BOTH),
        ("time,A1,A1 std,B2|1,5,2,6", AB, BOTH),
        ("time,A1,B2,std|1,5,6,2", AB, "A1 time=1: 5±2, B2 time=1: 6±2"),
        ("time,A1,time,B2|1,5,2,6", AB, "A1 time=1: 5, B2 time=2: 6"),
        ("t,A1,t,B2|1,5,2,6|3,7,,", AB, "A1 time=1: 5, A1 time=3: 7, B2 time=2: 6"),
        ("No,a (s),A1,b (s),B2|1,1,5,2,6", AB, "A1 time=1: 5, B2 time=2: 6"),
        ("a,A1,b,B2|10:00:09,5,10:00:02,6", AB, "A1 time=7: 5, B2 time=0: 6"),
        ("time,A1,B2,Clock,Battery|1,5,6,10:00:00,12", AB, BOTH),
        ("time,A1,B2,run time,Battery|1,5,6,9,12", AB, BOTH),
        ("time,A1,run time,B2|1,5,9,6", AB + 'data.columns.time = "time"', BOTH),
        ("time,A1 ux,A1 uy|1,5,6", AB, "A1 component=1 time=1: 5, A1 component=2 time=1: 6"),
        ("time,T,well|1,5,6", "sensors = { T = 0, well = 1 }", "T time=1: 5, well time=1: 6"),
        ("t,T|1,5", "sensors = { T = 0 }", "T time=1: 5"),
        ("time,A1,Battery,blank|1,5,12,", AB, "A1 time=1: 5"),
        ("time,A1,colour|1,5,red", AB, "A1 time=1: 5"),
        ("time,A1,depth|1,5,3", "sensors = { A1 = 0 }", "A1 time=1: 5"),
        ("time,level,Record|1,5,7", "sensors = { A1 = 0 }", "A1 time=1: 5"),
        ("time,p,q|1,9,5", 'sensors = { A1 = 0 }|data.variable = "q"', "A1 time=1: 5"),
        ("time,p,q,Battery|1,5,6,12", "", "p time=1: 5, q time=1: 6"),
        ("time,p,q|1,5,6", 'data.variable = "q"', "time=1: 6"),
        ("10:00:00,5,6", AB + "time.start = 1", BOTH),
        ("1,6,5", AB + "data.columns = { A1 = 3, B2 = 2 }", BOTH),
        ("1,5,6", AB + "data.columns.time = 1", BOTH),
        ("1,5,6", "data.columns.time = 1", "1 time=1: 5, 2 time=1: 6"),
        ("5 1", "data.columns = { x = 2, value = 1 }", "x=1: 5"),
    ],
)
def test_a_column_for_each_sensor(read, table, keys, expected):
    assert summary(read(table, keys)) == expected


KINDS = 'sensors = { "P1 head" = 0, "temp P1" = 0 }|'


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        ("sensor,time,value|a1,1,5|B 02,1,6", AB, BOTH),
        ("Channel,time,value|A1,1,5|B2,1,6", AB, BOTH),
        ("who,time,value|A1,1,5|B2,1,6", AB, BOTH),
        ("id,name,time,value|1,A1,1,5|2,B2,1,6", AB, BOTH),
        ("name,probe,time,value|Ann,A1,1,5|Ann,B2,1,6", AB, BOTH),
        ("id,time,A1,B2|1,1,5,6", AB, BOTH),
        ("sensor,time,value|A1,1,5|C3,1,7|B2,1,6", AB, BOTH),
        ("id,value|7,5|8,6", "sensors = { 7 = 0, 8 = 1 }", "7: 5, 8: 6"),
        ("Channel,value|8,5|7,6", "sensors = { 7 = 0, 8 = 1 }", "8: 5, 7: 6"),
        ("Channel,value|P,5", "", "P: 5"),
        ("sensor,value|2,5|1,6", "", "2: 5, 1: 6"),
        ("well,head,temp|P1,5,6", KINDS, "P1 head: 5, temp P1: 6"),
        ("who,head,temp|P1,5,6", 'sensors = { "P1 head" = 0 }', "P1 head: 5"),
        ("well,quantity,value|P1,temp,6|P1,head,5", KINDS, "temp P1: 6, P1 head: 5"),
        (
            "well,quantity,value|P,a,1|Q,b,2|R,a,3|Q,a,4",
            'sensors = { "P a" = 0, "Q a" = 0, "Q b" = 0, "R a" = 0 }',
            "P a: 1, Q b: 2, R a: 3, Q a: 4",
        ),
    ],
)
def test_rows_that_name_their_sensor(read, table, keys, expected):
    assert summary(read(table, keys)) == expected


FIVE = "time,level|1,5"
SIX = "time,level|1,6"
RUNS = "experiments = { cold = {}, hot = {} }|"
TWO_RUNS = "experiment=1 x=1: 5, experiment=2 x=1: 6"


@pytest.mark.parametrize(
    ("files", "keys", "expected"),
    [
        ({"log_A1.csv": FIVE, "log_B2.csv": SIX}, AB + 'data.file = "log*"', BOTH),
        ({"A1.txt": "1 5", "B2.txt": "1 6"}, AB + 'data.file = ["A1.txt", "B2.txt"]', BOTH),
        (
            {"a[1]/A1.csv": FIVE, "a[1]/B2.csv": SIX, "a[1]/~$A1.csv": SIX},
            AB + 'data.file = "a[1]/*.csv"',
            BOTH,
        ),
        (
            {
                "a/A1.csv": FIVE,
                "a/B2.csv": SIX,
                "a/README.txt": "?",
                "a/.A1.csv": SIX,
                "a/b.png": "",
            },
            AB + 'data.file = "a"',
            BOTH,
        ),
        (
            {"a/A1.csv": FIVE, "a/B2.csv": SIX, "a/places.csv": "name,x|A1,0|B2,1"},
            'data.file = "a"|observe.sensors = "a/places.csv"',
            BOTH,
        ),
        (
            {"p.csv": FIVE, "q.csv": SIX},
            'sensors = { A1 = { file = "p.csv" }, B2 = { file = "q.csv" } }',
            BOTH,
        ),
        (
            {"p.csv": "time,A1,B2|1,5,9", "q.csv": "time,A1,B2|1,9,6"},
            'sensors = { A1 = { file = "p.csv" }, B2 = { file = "q.csv" } }',
            BOTH,
        ),
        (
            {"p.csv": "time,m,n|1,5,9", "q.csv": "time,m,n|1,9,6"},
            'sensors.A1 = { file = "p.csv", column = "m" }|'
            'sensors.B2 = { file = "q.csv", column = 3 }',
            BOTH,
        ),
        (
            {"A1.csv": "time,m,n|1,5,9", "B2.csv": "time,m,n|1,6,9"},
            AB + 'data = { file = "*.csv", columns = { A1 = "m", B2 = "m" } }',
            BOTH,
        ),
        (
            {"p.csv": "time,m|1,5", "q.csv": "time,n|1,6"},
            AB + 'data = { file = "*.csv", columns = { A1 = "m", B2 = "n" } }',
            BOTH,
        ),
        ({"A1.csv": "time,A1,wind|1,5,9"}, AB + 'data.file = "A1.csv"', "A1 time=1: 5"),
        ({"A1.csv": "time,depth,Battery|1,5,12"}, AB + 'data.file = "A1.csv"', "A1 time=1: 5"),
        (
            {"A1.csv": "time,u,v|1,5,6"},
            AB + 'data.file = "A1.csv"',
            "A1 component=1 time=1: 5, A1 component=2 time=1: 6",
        ),
        ({"a_cold.csv": "x,T|1,5", "b_hot.csv": "x,T|1,6"}, RUNS + 'data.file = "*.csv"', TWO_RUNS),
        ({"cold/a.csv": "x,T|1,5", "hot/a.csv": "x,T|1,6"}, RUNS + 'data.file = "*/a.*"', TWO_RUNS),
        (
            {"hot.csv": "x,T|1,5", "q.csv": "x,T|1,6"},
            'experiments = { cold = { file = "hot.csv" }, hot = { file = "q.csv" } }',
            TWO_RUNS,
        ),
    ],
)
def test_several_files(read, files, keys, expected):
    assert summary(read(files, keys)) == expected


def test_what_was_left_out_is_noted(read):
    (source,) = read("sensor,value,colour|A1,5,red|C3,7,red|B2,6,red", AB).sources
    assert source.unused == ["colour"]
    assert source.notes == ["Left out, as they are no sensors: 'C3'"]
    assert read("time,A1|1,5", AB).sources[0].notes == ["Sensors without readings: 'B2'"]


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        ("x,a,b|1,5,6", "", "'a' and 'b' could both be the readings"),
        ("x,temperature,level|1,5,6", "", "could both be the readings"),
        ("x,level,colour,other|1,dry,red,6", "", "row 2"),
        ("x,colour|1,red", "", "no readings are among"),
        ("pos_x,x_coord,value|1,2,5", "", "could both be the x"),
        ("x,u,v,dx,dy|1,5,6,7,8", "", "could both be the first component"),
        ("lot,value|3,5", "", "'lot' is not understood"),
        ("x,value|,5", "", "row 2: the column 'x' needs a number"),
        ("x,Run,T|1,hot,5|1,colt,6", RUNS, "row 3.*did you mean 'cold'"),
        ("x,site,value|1,North,5", 'data.where.site = "Nord"', "no row has site"),
        ("x,value|1,5", "data.columns.y = 3", "has no 3"),
        ("x,value|1,5", "data.columns.y = 0", "a column's number from 1"),
        ("x,value|1,5", "data.columns.tiem = 1", "did you mean 'time'"),
        ("x,flow a,flow b|1,5,6", 'data.variable = "flow"', "could both be 'flow'"),
        ("time,A1 head,A1 temp|1,5,6", AB, "could both be the sensor 'A1'"),
        ("x,experiment,value|1,hot,5", "", "row 2"),
        ("time,A1,B3|1,5,6", AB, "no sensor 'B3'"),
        ("sensor,value|A1,5|B3,6", AB, "row 3: there is no sensor 'B3'"),
        ("10:00:00,5,6,7", AB, "has no header"),
        ("5,1,6", AB + "data.columns.time = 2", "has no header"),
        ({"A1.csv": FIVE, "C3.csv": SIX}, AB + 'data.file = "*.csv"', "neither its name nor"),
        ({"p.csv": "x,T|1,5", "q.csv": "x,y,T|1,2,5"}, 'data.file = "*.csv"', "q.csv gives the y"),
        (
            {"p.csv": "time,A1|1,5", "q.csv": "time,A1|2,6"},
            AB + 'data = { file = "*.csv", columns.B2 = "n" }',
            "no data file has 'n'",
        ),
        ({}, 'experiments = { a.file = "p.csv", b.file = "p.csv" }', "as another experiment"),
        ({}, "data.file = []", "lists no file"),
    ],
)
def test_what_could_be_misread_is_refused(read, files, keys, message):
    with pytest.raises(InputError, match=message):
        read(files, keys)


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        (["TC1", "TC10"], "tc 01", "TC1"),
        (["TC1", "TC10"], "Temp TC10 avg", "TC10"),
        (["P1_1", "P11"], "p 1-1", "P1_1"),
        (["a", "A"], "A", "A"),
        (["Top", "top"], "TOP", None),
        (["P1", "P1 deep"], "head P1 deep", "P1 deep"),
        (["deep", "P1 deep"], "head P1 deep", "P1 deep"),
        (["P1", "old well 2"], "P1 less old well 2", None),
        (["P1", "old well 2"], "old well 2 less P1", None),
        (["head"], "head loss", None),
        (["7"], "7.0", "7"),
    ],
)
def test_names_are_recognised(names, text, expected):
    assert Names(names).find(text) == expected
