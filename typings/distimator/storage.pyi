from storage import *
from storage import (
    Counted as Counted,
    OnlyCountsError as OnlyCountsError,
    Place as Place,
    RunWriter as RunWriter,
    Stretch as Stretch,
    Timeline as Timeline,
    estimate_of_commit as estimate_of_commit,
    free_mb as free_mb,
    is_run_file as is_run_file,
    new_file as new_file,
    placed as placed,
    recording_facts as recording_facts,
    spreadsheet_text as spreadsheet_text,
    table_side as table_side,
    to_json as to_json,
    unused_name as unused_name,
)
