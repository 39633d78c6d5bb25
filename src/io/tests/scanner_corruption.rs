//! Seeded mutations of each maker's file, beside three frames.

use std::io::{Cursor, Write};

use super::corruption::{cases, fuzz, read_ends};
use super::*;
use crate::io::open;

/// The file itself must open.
fn fuzz_beside_frames(name: &str, bytes: Vec<u8>, span: usize) {
    let lay_out = |bytes: &[u8], folder: &Path| {
        for number in (9..12).filter(|number| !folder.join(format!("p{number}.tif")).exists()) {
            fs::copy(fixture(&format!("frames/p{number}.tif")), folder.join(format!("p{number}.tif"))).unwrap();
        }
        fs::write(folder.join(name), bytes).unwrap();
    };
    let folder = tempfile::tempdir().unwrap();
    lay_out(&bytes, folder.path());
    assert!(open(folder.path(), None).unwrap().source.is_some());
    fuzz(&[bytes], span, cases(), |bytes, folder| {
        lay_out(bytes, folder);
        read_ends(&folder.join(name));
    });
}

#[test]
fn nikon() {
    let text = "[XTekCT]\nName=p\nSrcToObject=30\nSrcToDetector=120\nDetectorPixelSizeX=0.8\nDetectorPixelsY=18\nDetectorOffsetY=1\n\
        WhiteLevel=500\nProjections=3\nAngularStep=4\nUnits=mm\n";
    fuzz_beside_frames("a.xtekct", text.into(), usize::MAX);
}

#[test]
fn skyscan() {
    let text = "[Acquisition]\nFilename Prefix=p\nNumber of Files=3\nObject to Source (mm)=30\nCamera to Source (mm)=120\n\
        Image Pixel Size (um)=200\nOptical Axis (line)=7\nRotation Step (deg)=2\n";
    fuzz_beside_frames("a.log", text.into(), usize::MAX);
}

#[test]
fn waygate() {
    let text =
        "[Geometry]\nFDD=120\nFOD=30\nVoxelSizeX=0.2\n[CT]\nNumberImages=2\nRotationSector=360\n[Image]\nFreeRay=500\n";
    fuzz_beside_frames("p.pca", text.into(), usize::MAX);
}

#[test]
fn tescan() {
    let text = "[a]\nBinned pixelsize (mm)=\"0.8\"\ntotal projections=3\nCT start angle=0\nCT stop angle=360\nSOD=30\nSDD=120\n";
    fuzz_beside_frames("Acquisition settings XRE.txt", text.into(), usize::MAX);
}

#[test]
fn rx_summary() {
    let text = r#"<?xml version='1.0'?><u><voxelSize X="0.2"/><profile images="3" turns="1"/><geometry sod="30" sdd="120"/></u>"#;
    fuzz_beside_frames("unireconstruction.xml", text.into(), usize::MAX);
}

#[test]
fn rx_table() {
    let text = "name;;source\np9.tif;0;0;30;0;0;-90;0;9;-90;10;0;-90\np10.tif;30;0;0;-90;0;0;-90;9;0;-90;0;-10\n\
        p11.tif;0;0;-30;0;0;90;0;9;90;-10;0;90\n";
    fuzz_beside_frames("geom.csv", text.into(), usize::MAX);
}

#[test]
fn zeiss() {
    let mut file = cfb::CompoundFile::create_with_version(cfb::Version::V3, Cursor::new(Vec::new())).unwrap();
    let wholes = [("NoOfImages", 1), ("ImageHeight", 2), ("ImageWidth", 3), ("DataType", 5), ("XrayGeometry", 1)];
    let reals = [("Angles", 0.0), ("PixelSize", 2.0), ("StoRADistance", -30.0), ("DtoRADistance", 90.0)];
    let values = wholes.into_iter().chain(reals.map(|(name, value)| (name, f32::to_bits(value))));
    let streams = values.map(|(name, value)| (format!("ImageInfo/{name}"), value.to_le_bytes().to_vec()));
    for (name, bytes) in streams.chain([("ImageData1/Image1".into(), vec![1; 4096])]) {
        file.create_storage_all(name.split_once('/').unwrap().0).unwrap();
        file.create_stream(name).unwrap().write_all(&bytes).unwrap();
    }
    file.flush().unwrap();
    fuzz_beside_frames("a.txrm", file.into_inner().into_inner(), 4096);
}
