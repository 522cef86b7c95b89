from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
OFFICE = ROOT / "maps" / "office.yaml"
OFFICE_LINES = ROOT / "maps" / "office.vectormap.txt"
OFFICE_DOORS = ROOT / "maps" / "office.doors.yaml"
OFFICE_GRAPH = ROOT / "maps" / "office.graph.yaml"
