//! The formats of which a file holds one frame, or a few, so that a folder of them makes a scan.

use std::path::Path;

use super::{dicom, edf, fits, picture, tiff};
use crate::base::error::Result;
use crate::io::ScanFile;
use crate::io::input::Input;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::io) enum FrameFormat {
    #[default]
    Tiff,
    Fits,
    Edf,
    Dicom,
    Png,
    Bmp,
    Jpeg,
}

use FrameFormat::{Bmp, Dicom, Edf, Fits, Jpeg, Png, Tiff};

impl FrameFormat {
    pub const ALL: [Self; 7] = [Tiff, Dicom, Fits, Edf, Png, Bmp, Jpeg];

    pub fn folder_name(self) -> &'static str {
        match self {
            Tiff => "TIFF folder",
            Fits => "FITS folder",
            Edf => "EDF folder",
            Dicom => "DICOM folder",
            Png | Bmp | Jpeg => "folder of pictures",
        }
    }

    /// Such files beside a detector's own are previews or slices.
    pub fn is_picture(self) -> bool {
        [Png, Bmp, Jpeg].contains(&self)
    }

    fn extensions(self) -> &'static [&'static str] {
        match self {
            Tiff => &["tif", "tiff"],
            Fits => &["fits", "fit", "fts"],
            Edf => &["edf"],
            Dicom => &["dcm", "dicom", "ima"],
            Png => &["png"],
            Bmp => &["bmp"],
            Jpeg => &["jpg", "jpeg"],
        }
    }

    /// Whether a file of a folder is one of its frames. DICOM files often have no extension.
    pub fn claims(self, path: &Path) -> bool {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_bare = self == Dicom && !extension.contains(char::is_alphabetic) && !path.ends_with("DICOMDIR");
        self.extensions().contains(&&*extension)
            || (is_bare && Input::open(path).is_ok_and(|mut file| self.fits(&mut file)))
    }

    fn fits(self, input: &mut Input) -> bool {
        match self {
            Tiff => tiff::SIGNATURES.iter().any(|signature| input.holds(0, signature)),
            Fits => input.holds(0, b"SIMPLE  ="),
            Edf => {
                [&b"{\n"[..], b"{\r\n", b"\n{\r\n", b"\n{\n", b"{ "].iter().any(|start| input.holds(0, start))
                    && edf::is_edf(input)
            }
            Dicom => input.holds(dicom::PREAMBLE_BYTES, b"DICM"),
            Png => input.holds(0, b"\x89PNG"),
            Bmp => input.holds(0, b"BM"),
            Jpeg => input.holds(0, b"\xff\xd8\xff"),
        }
    }

    /// By its content. A DICOM file may start as a TIFF file too.
    pub fn of(input: &mut Input) -> Option<Self> {
        [Dicom].into_iter().chain(Self::ALL).find(|format| format.fits(input))
    }

    pub fn open(self, input: Input) -> Result<ScanFile> {
        match self {
            Tiff => tiff::open(input),
            Fits => fits::open(input),
            Edf => edf::open(input),
            Dicom => dicom::open(input),
            Png | Bmp | Jpeg => picture::open(input),
        }
    }
}
