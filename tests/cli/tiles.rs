//! Tiles that run apart give the slices of one job.

use crate::sandbox::Sandbox;

#[test]
fn tiles_in_any_order_give_the_bytes_of_one_job() {
    let sandbox = Sandbox::with_scan("bone --size 32 --slices 9", 24);
    for (number, flags) in ["", "--couple-slices off", "--solver fbp --rows 2:7"].into_iter().enumerate() {
        sandbox.ok(&format!("plan scan.npy --backend cpu {flags} --slices-per-tile 4 -o plan.json"));
        let tiles = tomogrid::TilePlan::read(sandbox.path("plan.json")).unwrap().tiles.len();
        assert!(tiles > 1);
        for tile in (0..tiles).rev() {
            sandbox.ok(&format!("reconstruct scan.npy --settings plan.json --tile {tile} -o out{number}/ --resume"));
        }
        let whole = sandbox.reconstruct(&format!("scan.npy --backend cpu {flags}")).0;
        assert_eq!(sandbox.read(&format!("out{number}")).values(), whole.values(), "{flags}");
    }
    sandbox.refused("reconstruct scan.npy --settings plan.json --tile 9 -o a/", &["tile"]);
    sandbox.ok("project truth.npy --views 25 -o other.npy");
    sandbox.refused("reconstruct other.npy --settings plan.json --tile 0 -o a/", &["plan"]);
}
