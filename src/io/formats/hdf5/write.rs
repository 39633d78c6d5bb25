//! Writes a result as the dataset `/data`.

use std::path::Path;

use rust_hdf5::types::VarLenUnicode;
use rust_hdf5::{H5Dataset, H5File};

use crate::base::choices::Dtype;
use crate::base::error::Result;
use crate::io::Stack;
use crate::io::contents::Contents;
use crate::io::metadata::KEY;
use crate::io::partial::write_failed;
use crate::io::stacks::stored_block;

fn create(file: &H5File, contents: &Contents) -> rust_hdf5::Result<H5Dataset> {
    let (shape, metadata) = (Vec::from_iter(contents.shape.iter().map(|&axis| axis as u64)), &contents.metadata);
    let data = match contents.dtype {
        Dtype::F32 => file.new_dataset::<f32>().shape(&shape).create("data"),
        Dtype::U16 => file.new_dataset::<u16>().shape(&shape).create("data"),
        Dtype::U8 => file.new_dataset::<u8>().shape(&shape).create("data"),
    }?;
    let voxel = metadata.voxel.as_ref();
    let lists = [
        ("voxel_size", voxel.map(|voxel| vec![voxel.length; shape.len().min(3)])),
        // Where Fiji and ilastik look.
        (
            "element_size_um",
            voxel.and_then(|voxel| voxel.in_units_of(1e-6)).map(|length| vec![length; shape.len().min(3)]),
        ),
        ("range", metadata.range.map(Vec::from)),
    ];
    for (name, numbers) in lists.into_iter().filter_map(|(name, numbers)| Some((name, numbers?))) {
        data.new_attr::<f64>().shape([numbers.len() as u64]).create(name)?.write_array(&numbers)?;
    }
    let texts = [("unit", voxel.and_then(|voxel| voxel.unit.clone())), (KEY, metadata.line())];
    for (name, text) in texts.into_iter().filter_map(|(name, text)| Some((name, text?))) {
        data.new_attr::<VarLenUnicode>().shape(()).create(name)?.write_string(&text)?;
    }
    Ok(data)
}

pub(in crate::io) fn write(path: &Path, contents: &Contents, values: &mut dyn Stack) -> Result<()> {
    let failed = |error: rust_hdf5::Hdf5Error| write_failed(path, std::io::Error::other(error.to_string()));
    let (file, stored) = (H5File::options().no_locking().create(path).map_err(failed)?, contents.stored());
    let (data, [slices, height, width]) = (create(&file, contents).map_err(failed)?, contents.shape3());
    let axes = Vec::from_iter(contents.shape.iter().map(|&axis| axis as u64));
    for slice in 0..slices {
        let [starts, counts] = &stored_block(&axes, [slice..slice + 1, 0..height, 0..width]);
        let numbers = values.read(&[slice], 0..height)?.into_iter().map(&stored);
        match contents.dtype {
            Dtype::F32 => data.write_slice(starts, counts, &Vec::from_iter(numbers)),
            Dtype::U16 => data.write_slice(starts, counts, &Vec::from_iter(numbers.map(|number| number as u16))),
            Dtype::U8 => data.write_slice(starts, counts, &Vec::from_iter(numbers.map(|number| number as u8))),
        }
        .map_err(failed)?;
    }
    drop(data);
    file.close().map_err(failed)
}
