"""Small invented files in the layouts that publishers use."""

import io

import openpyxl

from kfjax._files.table import read_table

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
    """Read text or bytes as if they were a file."""
    return read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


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
