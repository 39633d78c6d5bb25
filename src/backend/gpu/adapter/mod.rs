//! Finds the adapters that wgpu can use.

mod visible;

use std::sync::OnceLock;

use visible::{NVIDIA, listed, named, uuids};

use crate::base::error::{Error, Result};
use crate::base::messages::{Fault, GpuTrouble};

#[derive(Clone)]
pub(crate) struct Adapter {
    pub(super) handle: wgpu::Adapter,
    pub name: String,
    /// Vulkan, Metal or DX12.
    pub api: String,
    pub kind: &'static str,
    pub driver: String,
}

impl Adapter {
    pub fn is_hardware(&self) -> bool {
        self.kind != "software"
    }
}

/// One card is listed once for each interface, so it is counted among its vendor's within that, in the order of the buses.
fn is_visible(all: &[wgpu::AdapterInfo], index: usize) -> bool {
    let Some(list) = listed(all[index].vendor) else { return true };
    let kind = |index: usize| (all[index].vendor, all[index].backend);
    let mut cards = Vec::from_iter((0..all.len()).filter(|&other| kind(other) == kind(index)));
    cards.sort_by_key(|&card| &all[card].device_pci_bus_id);
    named(&list, cards.len(), uuids).iter().any(|&place| cards[place] == index)
}

/// Whether this process may use an NVIDIA card that Vulkan does not show, as in a container without the graphics libraries.
pub(crate) fn has_card_without_adapter() -> bool {
    let is_given =
        listed(NVIDIA).is_none_or(|list| list.starts_with(|first: char| first.is_ascii_digit() || first == 'G'));
    is_given
        && !adapters().iter().any(Adapter::is_hardware)
        && (0..16).any(|card| std::fs::File::open(format!("/dev/nvidia{card}")).is_ok())
}

/// Every adapter, best first. Drivers do not survive a fork, so the child of a process that has found them has none.
pub(crate) fn adapters() -> &'static [Adapter] {
    static ADAPTERS: OnceLock<(u32, Vec<Adapter>)> = OnceLock::new();
    let (process, adapters) = ADAPTERS.get_or_init(|| {
        use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, Other, VirtualGpu};
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
        // Otherwise a driver may page to the host's memory, which is far slower than the CPU.
        descriptor.memory_budget_thresholds.for_resource_creation = Some(95);
        // No dispatch is indirect, and some drivers cannot build the shader that would check one.
        descriptor.flags.remove(wgpu::InstanceFlags::VALIDATION_INDIRECT_CALL);
        let instance = wgpu::Instance::new(descriptor);
        let all = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        let infos = Vec::from_iter(all.iter().map(wgpu::Adapter::get_info));
        let visible = all.into_iter().enumerate().filter(|(index, _)| is_visible(&infos, *index));
        let mut ranked: Vec<_> = visible
            .map(|(_, handle)| {
                let info = handle.get_info();
                let (rank, kind) = match info.device_type {
                    DiscreteGpu => (0, "discrete"),
                    IntegratedGpu => (1, "integrated"),
                    VirtualGpu => (2, "virtual"),
                    Other => (3, "other"),
                    Cpu => (4, "software"),
                };
                let driver = format!("{} {}", info.driver, info.driver_info).trim().into();
                (rank, Adapter { handle, name: info.name, api: format!("{:?}", info.backend), kind, driver })
            })
            .collect();
        ranked.sort_by_key(|entry| entry.0);
        (std::process::id(), ranked.into_iter().map(|entry| entry.1).collect())
    });
    if *process == std::process::id() { adapters } else { &[] }
}

/// The adapter with this index, or else the best whose name contains it.
pub(crate) fn find_adapter(name: Option<&str>) -> Result<&'static Adapter> {
    let wanted = name.unwrap_or_default().to_lowercase();
    let named = adapters().iter().find(|adapter| adapter.name.to_lowercase().contains(&wanted));
    // A single digit is part of too many names.
    let named = named.filter(|_| !matches!(wanted.as_bytes(), [b'0'..=b'9']));
    wanted.parse().ok().and_then(|index: usize| adapters().get(index)).or(named).ok_or_else(|| {
        if adapters().is_empty() {
            return Error::gpu(GpuTrouble::NoAdapter);
        }
        let names = adapters().iter().map(|adapter| adapter.name.clone()).collect();
        Error::new(Fault::NoSuchAdapter { wanted: wanted.clone(), names })
    })
}
