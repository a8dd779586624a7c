"""Published against computed, for the five source papers. Figures go to output/.

Each paper has a script of its own in papers/, which uses only the public interface.
"""

from common import is_quick, print_table, save_figure
from papers import chiu_2017, chiu_2021, fernandez_2015, kreinin_2016, pfeifer_neslehova_2004

if __name__ == "__main__":
    paths = 2000 if is_quick(__doc__) else 1_000_000
    wrong = 0
    for paper in kreinin_2016, chiu_2017, chiu_2021, pfeifer_neslehova_2004, fernandez_2015:
        print(f"\n## {paper.__doc__}")
        rows = list(paper.compare(paths))
        print_table(["what", "published", "computed", "verdict"], [row.cells() for row in rows])
        wrong += sum(not row.holds for row in rows)
        save_figure(paper.draw(paths // 10), paper.__name__.removeprefix("papers."))
    if wrong:
        raise SystemExit(f"{wrong} values are not the expected ones.")
