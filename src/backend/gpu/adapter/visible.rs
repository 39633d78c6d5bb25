//! The cards that a scheduler has given this job. Vulkan ignores the variables by which CUDA and ROCm are told.

pub(super) const NVIDIA: u32 = 0x10de;
const VARIABLES: [(u32, &str); 2] = [(NVIDIA, "CUDA_VISIBLE_DEVICES"), (0x1002, "ROCR_VISIBLE_DEVICES")];

/// The vendor's variable, if it is set.
pub(super) fn listed(vendor: u32) -> Option<String> {
    std::env::var(VARIABLES.iter().find(|known| known.0 == vendor)?.1).ok()
}

/// A line with the UUID of each NVIDIA card, in the order of the buses.
pub(super) fn uuids() -> String {
    let output = std::process::Command::new("nvidia-smi").arg("-L").output();
    output.map(|output| String::from_utf8_lossy(&output.stdout).into()).unwrap_or_default()
}

/// The places of the cards that a `list` names, among so many. It has indices or the starts of UUIDs, and as in CUDA it ends at the
/// first that names no card.
pub(super) fn named(list: &str, cards: usize, uuids: impl Fn() -> String) -> Vec<usize> {
    let by_uuid = |start: &str| {
        let is_it = |line: &str| line.contains(&format!("UUID: {start}"));
        start.starts_with("GPU-").then(|| uuids().lines().filter(|line| line.starts_with("GPU ")).position(is_it))?
    };
    let place = |entry: &str| entry.parse().ok().or_else(|| by_uuid(entry)).filter(|&index| index < cards);
    list.split(',').map_while(|entry| place(entry.trim())).collect()
}

#[test]
fn a_list_names_cards_as_cuda_reads_it() {
    let lines = [
        "GPU 0: A (UUID: GPU-11aa)",
        "  MIG 1g Device 0: (UUID: MIG-11aa)",
        "GPU 1: A (UUID: GPU-7)",
        "GPU 2: A (UUID: GPU-8932f937-d)",
    ];
    let uuids = || lines.join("\n");
    let cases: [(&str, &[usize]); 7] = [
        ("2, 0", &[2, 0]),
        ("0,2,-1,1", &[0, 2]),
        ("", &[]),
        ("3", &[]),
        ("NoDevFiles", &[]),
        ("GPU-8932f937,1", &[2, 1]),
        ("MIG-11aa", &[]),
    ];
    cases.iter().for_each(|(list, places)| assert_eq!(named(list, 3, uuids), *places, "{list}"));
}
