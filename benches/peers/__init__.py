"""tomogrid beside other programs. Run it through `benches/run.sh`."""
