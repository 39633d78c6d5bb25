//! What can be proved of the WGSL without a hardware GPU.

use std::mem::offset_of;

use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::shader::{HEADER_BYTES, Header, Listing, MOST_LANES, Part};
use crate::backend::gpu::{Gpu, Limits, SHADERS, find_adapter, self_check};
use crate::base::choices::{Regularizer, Solver, Step};
use crate::base::error::{ErrorKind, Result};
use crate::base::history::Iteration;
use crate::base::observer::Log;
use crate::engine::tasks::Solve;
use crate::engine::{Engine, gpu::Slot};
use crate::geometry::Geometry;
use crate::model::problem::Problem;
use crate::objective::priors;
use crate::solver::driver::Watcher;
use crate::solver::solve::solve;

pub const TINY: Limits =
    Limits { binding_bytes: 6000, groups_per_axis: 3, work_per_submission: 80_000, memory: u64::MAX };

/// Splits a volume of a few dozen voxels across.
pub const SMALL: Limits = Limits { binding_bytes: 60_000, ..TINY };

/// Fails, and never skips, if there is no adapter. `tests/run.sh` installs one.
pub fn open(limits: Limits) -> Gpu {
    self_check::open(find_adapter(None).unwrap(), limits).unwrap()
}

fn medium_problem() -> Problem {
    let geometry = Geometry::parallel(96, 96, 96, half_turn(10));
    let data = narrow(&forward(&Cpu::serial(), &geometry, &blob(geometry.grid)));
    Problem { penalty: random_problem(0).penalty, ..Problem::new(geometry, data) }
}

fn every_shader() -> impl Iterator<Item = &'static Listing> {
    let priors = [Regularizer::Isotropic, Regularizer::Learned].into_iter().filter_map(priors::definition);
    SHADERS.into_iter().chain(priors.map(|prior| prior.shaders())).flatten()
}

/// A prior that [`every_shader`] leaves out fails here.
#[test]
fn every_shader_file_is_tested() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders");
    let listed: Vec<_> =
        every_shader().flat_map(|shader| shader.files).map(|file| root.join(format!("{file}.wgsl"))).collect();
    let mut paths = vec![root];
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else {
            assert!(listed.contains(&path), "{path:?}");
        }
    }
}

#[test]
fn every_shader_translates_for_vulkan_metal_and_dx12() {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    for shader in every_shader() {
        let module = naga::front::wgsl::parse_str(shader.source).unwrap();
        // With no capabilities, f64, float atomics and subgroups are all errors.
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        let options = msl::Options { lang_version: (2, 1), ..Default::default() };
        assert!(msl::write_string(&module, &info, &options, &Default::default()).unwrap().0.contains("kernel void"));
        let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
        hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
        assert!(text.contains("numthreads"), "{}", shader.name);
    }
}

/// The name, type and offset of each member of a WGSL struct, with the types spelled as in Rust.
fn members(module: &naga::Module, ty: naga::Handle<naga::Type>) -> Vec<(&str, String, usize)> {
    let naga::TypeInner::Struct { members, .. } = &module.types[ty].inner else { panic!("not a struct") };
    let scalar = |scalar| match scalar {
        naga::Scalar::F32 => "f32",
        naga::Scalar::U32 => "u32",
        naga::Scalar::I32 => "i32",
        other => panic!("{other:?}"),
    };
    let spelled = |ty: &naga::Type| match ty.inner {
        naga::TypeInner::Scalar(kind) => scalar(kind).to_string(),
        naga::TypeInner::Vector { size, scalar: kind } => format!("[{}; {}]", scalar(kind), size as u8),
        _ => ty.name.clone().unwrap(),
    };
    members
        .iter()
        .map(|member| (member.name.as_deref().unwrap(), spelled(&module.types[member.ty]), member.offset as usize))
        .collect()
}

#[test]
fn every_shader_has_one_layout_of_uniforms_in_rust_and_wgsl() {
    macro_rules! in_rust {
        ($type:ty: $($field:ident),*) => { [$((stringify!($field), offset_of!($type, $field))),*] };
    }
    for shader in every_shader() {
        let module = naga::front::wgsl::parse_str(shader.source).unwrap();
        let named = |name| module.types.iter().find(|(_, ty)| ty.name.as_deref() == Some(name)).unwrap().0;
        let offsets =
            |name| members(&module, named(name)).into_iter().map(|member| (member.0, member.2)).collect::<Vec<_>>();
        assert_eq!(offsets("Part"), in_rust!(Part: shape, skip, origin, count, extent, unused));
        assert_eq!(offsets("Header"), in_rust!(Header: out, source, first_group, slot));

        let uniforms = module.global_variables.iter().filter(|(_, global)| global.space == naga::AddressSpace::Uniform);
        let [(_, lanes)] = uniforms.collect::<Vec<_>>()[..] else { panic!("{} has other uniforms", shader.name) };
        let naga::TypeInner::Array { base, size, .. } = module.types[lanes.ty].inner else { panic!("not an array") };
        assert!(
            base == named(shader.name) && size == naga::ArraySize::Constant((MOST_LANES as u32).try_into().unwrap())
        );
        let own = shader.fields.iter().map(|&(name, ty, offset)| (name, ty.to_string(), HEADER_BYTES + offset));
        let expected: Vec<_> = [("header", "Header".to_string(), 0)].into_iter().chain(own).collect();
        assert_eq!(members(&module, named(shader.name)), expected, "{}", shader.name);
    }
}

/// The counters after each iteration.
struct Traffic<'a>(&'a Gpu, Vec<(Iteration, crate::backend::gpu::Counters)>);

impl Watcher for Traffic<'_> {
    fn iteration(&mut self, iteration: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        self.1.push((*iteration, self.0.counters()));
        Ok(true)
    }
}

#[test]
fn a_solve_stays_on_the_device() {
    let (gpu, problem) = (open(Limits::default()), medium_problem());
    for solver in [Solver::Gd, Solver::Lbfgs] {
        let mut traffic = Traffic(&gpu, Vec::new());
        solve(&gpu, &problem, method(solver, 30), None, &mut traffic).unwrap();
        let ((first, before), (last, after)) = (traffic.1[0], traffic.1[30]);
        assert_eq!((after.buffers, after.bytes_written), (before.buffers, before.bytes_written), "{solver}");
        assert!(after.read_backs - before.read_backs <= 3 * 31, "{solver}: {before:?} {after:?}");
        assert!(after.submissions - before.submissions <= 3 * 31, "{solver}");
        assert!(after.bytes_read - before.bytes_read <= 30 * 512, "{solver}");
        assert_eq!(last.work - first.work, 30.0, "{solver}");
    }
}

#[test]
fn auto_reads_back_once_in_ten_iterations() {
    let gpu = open(Limits::default());
    let mut traffic = Traffic(&gpu, Vec::new());
    solve(&gpu, &medium_problem(), method(Solver::Auto, 50), None, &mut traffic).unwrap();
    let (before, after) = (traffic.1[10].1, traffic.1[50].1);
    assert_eq!((after.read_backs - before.read_backs, after.buffers), (4, before.buffers));
    assert!(after.bytes_read - before.bytes_read <= 40 * 64);
}

#[test]
fn the_smallest_levels_cost_no_round_trips() {
    let gpu = open(Limits::default());
    let mut traffic = Traffic(&gpu, Vec::new());
    let method = crate::solver::solve::Method { levels: 5, ..method(Solver::Multilevel, 1) };
    solve(&gpu, &medium_problem(), method, None, &mut traffic).unwrap();
    let [(_, before), (iteration, after)] = traffic.1[..] else { panic!("one iteration was asked for") };
    // The 16 gradient steps of the last level alone would take more.
    assert!(iteration.step == Step::Coarse && after.read_backs - before.read_backs <= 12, "{before:?} {after:?}");
    assert_eq!(after.buffers, before.buffers);
}

#[test]
fn submissions_hold_bounded_work() {
    let gpu = open(Limits { work_per_submission: 30_000, ..Limits::default() });
    solve(&gpu, &medium_problem(), method(Solver::Auto, 2), None, &mut ()).unwrap();
    // One projection is three times the limit.
    assert!((20_000..=30_000).contains(&gpu.counters().largest_submission), "{:?}", gpu.counters());
}

#[test]
fn runs_repeat_exactly_and_agree_with_the_cpu() {
    let problem = medium_problem();
    for solver in [Solver::Auto, Solver::Multilevel, Solver::Gd, Solver::Lbfgs] {
        let [first, second] =
            [(); 2].map(|()| solve(&open(Limits::default()), &problem, method(solver, 10), None, &mut ()).unwrap());
        assert!(first.image == second.image, "{solver}");
        let on_cpu = solve(&Cpu::serial(), &problem, method(solver, 10), None, &mut ()).unwrap();
        assert_close(&[first.history[10].objective], &[on_cpu.history[10].objective], 0.02, solver);
    }
}

#[test]
fn long_loops_over_views_agree_with_the_cpu() {
    let (gpu, cpu, random) = (open(Limits::default()), Cpu::serial(), &mut Pcg64::seed_from_u64(0));
    for views in [1025, 2048, 16_385, 65_536] {
        let geometry = Geometry::parallel(9, 8, 7, half_turn(views));
        let (x, y) = (uniform(random, geometry.grid, 0.0, 1.0), uniform(random, geometry.data_shape(), 0.0, 1.0));
        assert_close(&forward(&gpu, &geometry, &x), &forward(&cpu, &geometry, &x), 1e-5, views);
        assert_close(&back(&gpu, &geometry, &y), &back(&cpu, &geometry, &y), 2e-5, views);
    }
}

#[test]
fn a_driver_that_projects_wrongly_is_refused() {
    for wrong in [0.0, 1.01, f64::NAN] {
        let error = self_check::check_driver("Some GPU", [1.0, wrong, 2.0, 3.0], [1.0, 1.0, 2.0, 3.0]).unwrap_err();
        assert!(error.kind() == ErrorKind::Device && error.to_string().contains("--backend cpu"));
    }
}

#[test]
fn a_failed_gpu_is_an_error_or_a_stated_move_to_the_cpu() {
    let (problem, method) = (&medium_problem(), method(Solver::Gd, 3));
    for (required, lost) in [(true, true), (true, false), (false, true), (false, false)] {
        // Either the device is lost, or not even three rows fit a binding.
        let gpu = open(if lost { Limits::default() } else { Limits { binding_bytes: 1000, ..TINY } });
        if lost {
            gpu.lose_device();
        }
        let pool = rayon::ThreadPoolBuilder::new().build().unwrap();
        let (engine, log) = (Engine::new(pool, Slot::holding(gpu, required)), Log::new(&()));
        match engine.run(Solve { problem, method, treatment: Default::default(), init: None, watcher: &mut () }, &log) {
            Err(error) => assert!(required && error.to_string().contains("--backend cpu"), "{error}"),
            Ok(solution) => {
                assert!(!required && log.warnings()[0].contains("moving to the CPU"));
                assert!(solution.image == solve(&Cpu::serial(), problem, method, None, &mut ()).unwrap().image);
            }
        }
    }
}

#[test]
fn the_selftest_runs_every_shader() {
    let (options, log) = (crate::Options { backend: crate::Backend::Gpu, ..Default::default() }, &Log::new(&()));
    let engine = Engine::open(&options, u64::MAX, log).unwrap();
    let profile = engine.gpu.profile();
    assert!(crate::selftest::check(&engine, 0.0, log).unwrap().1.iter().all(crate::selftest::Check::is_right));
    let run = Vec::from_iter(profile.seconds().into_iter().map(|part| part.0));
    let missed = every_shader().map(|shader| shader.name).filter(|name| !run.iter().any(|own| own == name));
    // That one ends every submission.
    assert_eq!(Vec::from_iter(missed), ["Receipt"]);
}
