"""The bits of merged rows change only with the revision."""

import pytest
import recorded

from mpippr.merge.settings import REVISION


@pytest.mark.parametrize("case", recorded.MERGED_CASES)
def test_merged_rows_are_those_recorded_for_this_revision(case):
    recorded.write_graphs()
    digest, info = recorded.digest(case, check=0)
    assert info["revision"] == REVISION == max(recorded.MERGED_DIGESTS)
    assert digest == recorded.MERGED_DIGESTS[REVISION][case], "raise REVISION, and record anew"
