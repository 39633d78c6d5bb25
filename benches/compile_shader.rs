//! Has the first Vulkan adapter's driver compile the WGSL on standard input, as tomogrid would. `benches/instructions.py`
//! runs it. A card that is not there cannot be given any work, so this goes below wgpu, which would give it some.

#[cfg(target_os = "linux")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    use wgpu::hal::{self, Adapter, Device};

    let module = naga::front::wgsl::parse_str(&std::io::read_to_string(std::io::stdin())?)?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module)?;
    let entry = |(_, global): (_, &naga::GlobalVariable)| {
        let ty = match global.space {
            naga::AddressSpace::Uniform => wgpu::BufferBindingType::Uniform,
            _ => wgpu::BufferBindingType::Storage { read_only: false },
        };
        let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None };
        let (binding, visibility) = (global.binding?.binding, wgpu::ShaderStages::COMPUTE);
        Some(wgpu::BindGroupLayoutEntry { binding, visibility, ty, count: None })
    };
    let entries: Vec<_> = module.global_variables.iter().filter_map(entry).collect();
    let source =
        hal::ShaderInput::Naga(hal::NagaShader { module: std::borrow::Cow::Owned(module), info, debug_source: None });
    let runtime_checks =
        wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;

    // SAFETY: the shader is valid, its layout is made from it, and nothing is run or destroyed.
    #[allow(unsafe_code)]
    unsafe {
        let adapter = adapter.as_hal::<hal::api::Vulkan>().ok_or("the adapter is not Vulkan's")?;
        let opened = adapter.open(wgpu::Features::empty(), &Default::default(), &Default::default())?;
        let (device, label) = (&opened.device, None);
        let module = &device.create_shader_module(&hal::ShaderModuleDescriptor { label, runtime_checks }, source)?;
        let flags = hal::BindGroupLayoutFlags::empty();
        let group =
            device.create_bind_group_layout(&hal::BindGroupLayoutDescriptor { label, flags, entries: &entries })?;
        let (flags, bind_group_layouts) = (hal::PipelineLayoutFlags::empty(), &[Some(&group)]);
        let layout = &device.create_pipeline_layout(&hal::PipelineLayoutDescriptor {
            label,
            flags,
            bind_group_layouts,
            immediate_size: 0,
        })?;
        let constants = &Default::default();
        let stage =
            hal::ProgrammableStage { module, entry_point: "main", constants, zero_initialize_workgroup_memory: false };
        device.create_compute_pipeline(&hal::ComputePipelineDescriptor { label, layout, stage, cache: None })?;
        std::process::exit(0)
    }
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("only Linux has Mesa's compiler for AMD's cards");
    std::process::exit(1)
}
