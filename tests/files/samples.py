"""Small invented files in the layouts that publishers use."""

import io

import openpyxl

from kfjax._files.table import ReadOptions, read_table, read_with

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]

ANNUAL = "year,value\n2001,8.5\n2002,1009.25\n2003,-7.5\n2004,10\n"
ANNUAL_VALUES = [8.5, 1009.25, -7.5, 10]

STATISTICAL_OFFICE = """\
Tabelle: 12345-0001
Preisindex (inkl. Veränderung):;;;
Land, Monate;;;
;;Preisindex;Veränderung
;;2015=100;in (%)
2020;November;99,5;.
2020;Dezember;100,1;+0,6
2021;Januar;100,4;+0,3
2021;Februar;100,4;-
2021;März;101,0;+0,6
2021;April;...;...
__________
© Amt für Statistik 2021
Stand: 21.07.2021 / 20:00:51
"""

OBSERVATORY = """\
# ------------------
# USE OF THESE DATA
#
# Missing months, since 1958, are marked
year,month,decimal date,average,days
1958,11,1958.8740,313.33,20
1958,12,1958.9562,314.67,25
1959,1,1959.0411,315.58,24
1959,2,1959.1260,316.49,-1
1959,3,1959.2027,316.65,27
"""

WEATHER_SERVICE = (
    "MONTHLY MEANS (0.1 degrees)\n\nSTN = 06... (235=Coast,240=Airport,\n      290=Hills)\n\n"
    f"STN,YYYY,{','.join(f'{month.upper():>6}' for month in MONTHS)},  YEAR\n\n"
    f"260,1901,{','.join(f'{n:6}' for n in range(1, 13))},    65\n"
    f"260,1902,{','.join(f'{n:6}' for n in range(13, 25))},   185\n"
    f"260,1903,{','.join(f'{n:6}' for n in range(25, 36))},      ,      \n"
)

ALIGNED = """\
Station 12, opened in 1950
 year   rain   wind
 ----   ----   ----
 2001   10.5    3.0
 2002           4.0
 2003   12.5
 2004  113.5    6.0  Provisional
"""

AUTUMN = """\
time,load
2024-10-27T00:00+02:00,10
2024-10-27T01:00+02:00,11
2024-10-27T02:00+02:00,12
2024-10-27T02:00+01:00,13
2024-10-27T03:00+01:00,14
2024-10-27T04:00+01:00,15
"""

LEDGER = """\
Month,Profit
201911," $1,200.50 "
201912," $(1,234.00)"
201913,($33.50)
202001, $ -
202002,75.25-
"""

# In each, the chosen series is 1.5, a gap and 3.5 from 2001, and the other is 7, 8 and 9.
PANELS = {
    "world bank": (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001","2002",'
        '"2003",\n"Korea, Rep.","KOR","GDP (US$)","NY.GDP","","7","8","9",\n'
        '"Netherlands","NLD","GDP (US$)","NY.GDP","","1.5","","3.5",\n',
        {"Country Code": "NLD"},
    ),
    "databank": (
        "Series Name,Series Code,Country Name,Country Code,"
        "2001 [YR2001],2002 [YR2002],2003 [YR2003]\n"
        "GDP,NY.GDP,Belgium,BEL,7,8,9\nGDP,NY.GDP,Netherlands,NLD,1.5,..,3.5\n,,,,,,\n,,,,,,\n"
        "Data from database: World Development Indicators,,,,,,\nLast Updated: 06/28/2024,,,,,,\n",
        {"country name": "netherlands"},
    ),
    "databank, long": (
        "Country Name,Country Code,Time,Time Code,GDP [NY.GDP]\n"
        "Belgium,BEL,2001,YR2001,7\nBelgium,BEL,2002,YR2002,8\nBelgium,BEL,2003,YR2003,9\n"
        "Netherlands,NLD,2001,YR2001,1.5\nNetherlands,NLD,2002,YR2002,..\n"
        "Netherlands,NLD,2003,YR2003,3.5\n,,,,\nLast Updated: 06/28/2024,,,,\n",
        {"Country Code": "NLD"},
    ),
    "eurostat": (
        "freq,unit,geo\\TIME_PERIOD\t2001 \t2002 \t2003 \n"
        "A,PC,BE\t7 \t8 bep\t9 f\nA,PC,NL\t1.5 d\t: @C\t3.5 p\n",
        {"geo": "NL"},
    ),
    "eurostat, newest first": (
        "unit,geo\\time\t2004 \t2003 \t2002 \t2001 \n"
        "PC,BE\t: \t9 \t8 \t7 \nPC,NL\t: z\t3.5 \t: c\t1.5 e\n",
        {"geo": "NL", "unit": "PC"},
    ),
    "eurostat, as a spreadsheet": (
        "Dataset:,Prices [prc]\nLast updated:,15/03/2024 23:00\n\nTIME,2001,,2002,,2003,\n"
        "GEO (Labels),,,,,,\nBelgium,7,,8,b,9,\nNetherlands,1.5,,:,,3.5,p\n\n"
        "Special value\n:,not available\n",
        {"GEO (Labels)": "Netherlands"},
    ),
    "sdmx": (
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(
            f"ESTAT:PRC(1.0),15/03/24 23:00:00,A,{row}\n"
            for row in ("BE,2001,7,", "BE,2002,8,b", "BE,2003,9,")
            + ("NL,2001,1.5,", "NL,2002,,c", "NL,2003,3.5,p")
        ),
        {"geo": "NL"},
    ),
    "sdmx with labels": (
        "DATAFLOW,REF_AREA: Area,TIME_PERIOD: Time,OBS_VALUE,UNIT_MULT: Multiplier\n"
        + "".join(f"A:B(1.0),BE: Belgium,{2001 + n},{7 + n},0: Units\n" for n in range(3))
        + "A:B(1.0),NL: Netherlands,2001,1.5,0: Units\n"
        + "A:B(1.0),NL: Netherlands,2003,3.5,0: Units\n",
        {"REF_AREA": "NL"},
    ),
    "oecd": (
        "STRUCTURE,ACTION,REF_AREA,Reference area,TIME_PERIOD,Time period,OBS_VALUE,"
        "Observation value,OBS_STATUS,UNIT_MULT,DECIMALS,BASE_PER\n"
        "DATAFLOW,I,BEL,Belgium,2002,,8,,A,0,1,2015\n"
        "DATAFLOW,I,NLD,Netherlands,2003,,3.5,,P,0,1,2015\n"
        "DATAFLOW,I,BEL,Belgium,2001,,7,,A,0,1,2015\n"
        "DATAFLOW,I,NLD,Netherlands,2001,,1.5,,A,0,1,2015\n"
        "DATAFLOW,I,NLD,Netherlands,2002,,,,M,0,1,2015\n"
        "DATAFLOW,I,BEL,Belgium,2003,,9,,A,0,1,2015\n",
        {"Reference area": "Netherlands"},
    ),
    "oecd, earlier": (
        "LOCATION,Country,TIME,Time,PowerCode Code,Value,Flag Codes,Flags\n"
        + "".join(f"BEL,Belgium,{2001 + n},{2001 + n},6,{7 + n},,\n" for n in range(3))
        + "NLD,Netherlands,2001,2001,6,1.5,,\nNLD,Netherlands,2003,2003,6,3.5,E,Estimate\n",
        {"LOCATION": "NLD"},
    ),
}

OPTIONS = """\
Trend temperature, De Bilt
2 0 0
0.0
20
2
0
1
0 0
1 -1.0
0
1
102
0 0 0
'(3x,F5.0,59X,F10.6)'
1 2
"""

FULL_OPTIONS = """\
'Dust in town'
1.00 4 2        trend, cycle, variables
0.1, 1D-2
0.3 2*0.5
1
7
1
0
1 2
1 -99
2
3 3
5.0 5.0
0
Wind
Rain
6
2 3 1
'(F2.0,2F4.1,1X,F5.2)'
1 4
2 3
"""

FULL_DATA = """\
 1  11  21   150
 2 1.2  22  -99.
 3  13  23   350
 4  14  24 4.5E0
 5  15  25   550
 6  16  26   650
 7  17  27   750
 8  18  28   850
"""


def read(content, **options):
    """Read text or bytes as if they were a file. With `every`, as the commands read a panel."""
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    if "every" in options:
        return read_with(file, ReadOptions(**options))
    return read_table(file, **options)


def workbook(**sheets):
    """An .xlsx file with these rows on each named sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
