//! The cards that a scheduler has given this job. Vulkan ignores the variables by which CUDA and ROCm are told.

pub(super) const NVIDIA: u32 = 0x10de;
const VARIABLES: [(u32, &str); 2] = [(NVIDIA, "CUDA_VISIBLE_DEVICES"), (0x1002, "ROCR_VISIBLE_DEVICES")];

/// The vendor's variable, if it is set.
pub(super) fn listed(vendor: u32) -> Option<String> {
    std::env::var(VARIABLES.iter().find(|known| known.0 == vendor)?.1).ok()
}

/// A line with the UUID and the bus of each NVIDIA card.
pub(super) fn uuids() -> String {
    let output = std::process::Command::new("nvidia-smi")
        .args(["--query-gpu=uuid,pci.bus_id", "--format=csv,noheader"])
        .output();
    output.map(|output| String::from_utf8_lossy(&output.stdout).into()).unwrap_or_default()
}

/// The places of the cards that a `list` names, among those on these `buses` in order. It has indices or the starts of UUIDs, and
/// as in CUDA it ends at the first that names no card.
pub(super) fn named(list: &str, buses: &[String], uuids: impl Fn() -> String) -> Vec<usize> {
    let by_uuid = |start: &str| {
        let bus =
            uuids().lines().find(|line| start.starts_with("GPU-") && line.starts_with(start))?.trim().to_lowercase();
        buses.iter().position(|own| !own.is_empty() && bus.ends_with(&own.to_lowercase()))
    };
    let place = |entry: &str| entry.parse().ok().filter(|&index| index < buses.len()).or_else(|| by_uuid(entry));
    list.split(',').map_while(|entry| place(entry.trim())).collect()
}

#[test]
fn a_list_names_cards_as_cuda_reads_it() {
    let buses = ["0000:19:00.0", "0000:3b:00.0", "0000:9b:00.0"].map(String::from);
    let uuids = || "GPU-8932f937-d72c, 00000000:9B:00.0\nGPU-11aa, 00000000:19:00.0\n".to_owned();
    let cases: [(&str, &[usize]); 7] = [
        ("2, 0", &[2, 0]),
        ("0,2,-1,1", &[0, 2]),
        ("", &[]),
        ("3", &[]),
        ("NoDevFiles", &[]),
        ("GPU-8932f937,1", &[2, 1]),
        ("MIG-11aa", &[]),
    ];
    cases.iter().for_each(|(list, places)| assert_eq!(named(list, &buses, uuids), *places, "{list}"));
}
