//! Reads files by HTTP, or from an S3 store.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};
use ureq::tls::{RootCerts, TlsConfig};
use zarrs::storage::byte_range::ByteRange;

use super::{MAX_PACKED_BYTES, bounds};
use crate::base::error::{Error, Result};

/// The seconds before each new attempt.
const PAUSES: [f64; 3] = [0.2, 1.0, 4.0];
/// How long a server may be silent.
const PATIENCE: Duration = Duration::from_secs(60);
const SIGNED_FOR: Duration = Duration::from_secs(900);

pub(super) struct Server {
    /// The URL as it was given.
    pub name: String,
    agent: ureq::Agent,
    /// For S3, with the folder in it.
    bucket: Option<(Bucket, String)>,
    credentials: Option<Credentials>,
}

/// From the variables that Amazon's own programs read.
fn bucket(name: &str) -> Result<Bucket> {
    let setting =
        |names: [&str; 2]| names.iter().find_map(|name| std::env::var(name).ok().filter(|text| !text.is_empty()));
    let region = setting(["AWS_REGION", "AWS_DEFAULT_REGION"]).unwrap_or_else(|| "us-east-1".into());
    let endpoint = setting(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])
        .unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com"));
    let bucket =
        endpoint.parse().ok().and_then(|endpoint| Bucket::new(endpoint, UrlStyle::Path, name.to_owned(), region).ok());
    bucket.ok_or_else(|| Error::input("the S3 store has no usable address; check AWS_ENDPOINT_URL and AWS_REGION"))
}

impl Server {
    pub fn new(url: &str) -> Result<Self> {
        let (scheme, rest) = url.trim_end_matches('/').split_once("://").unwrap_or_default();
        let (host, folder) = rest.split_once('/').unwrap_or((rest, ""));
        // The URL goes into the result's record, so it must hold no secret. For the same reason it is not repeated here.
        if host.contains('@') || rest.contains(['?', '#']) {
            return Err(Error::input(
                "a scan's URL may hold no password and no query; for S3, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ));
        }
        // The other provider needs CMake to build.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls =
            TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).unversioned_rustls_crypto_provider(provider);
        let config = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .http_status_as_error(false)
            .timeout_connect(Some(PATIENCE / 4))
            .timeout_per_read(Some(PATIENCE));
        let bucket =
            scheme.eq_ignore_ascii_case("s3").then(|| bucket(host)).transpose()?.map(|bucket| (bucket, folder.into()));
        Ok(Self {
            name: format!("{scheme}://{rest}"),
            agent: config.build().into(),
            bucket,
            credentials: Credentials::from_env(),
        })
    }

    fn address(&self, key: &str) -> String {
        let Some((bucket, folder)) = &self.bucket else { return format!("{}/{key}", self.name).replace(' ', "%20") };
        let object = format!("{folder}/{key}");
        bucket.get_object(self.credentials.as_ref(), object.trim_start_matches('/')).sign(SIGNED_FOR).into()
    }

    /// The status, and the body if that is a success.
    fn ask(&self, key: &str, range: ByteRange) -> std::result::Result<(u16, Vec<u8>), ureq::Error> {
        let request = self.agent.get(self.address(key));
        let mut response = match range {
            ByteRange::FromStart(0, None) => request,
            ByteRange::FromStart(start, None) => request.header("Range", format!("bytes={start}-")),
            ByteRange::FromStart(start, Some(length)) => {
                request.header("Range", format!("bytes={start}-{}", start.saturating_add(length.max(1) - 1)))
            }
            ByteRange::Suffix(length) => request.header("Range", format!("bytes=-{length}")),
        }
        .call()?;
        let status = response.status();
        let body = status.is_success().then(|| response.body_mut().with_config().limit(MAX_PACKED_BYTES).read_to_vec());
        Ok((status.as_u16(), body.transpose()?.unwrap_or_default()))
    }

    /// `None` only if the server says that there is no such file.
    pub fn get(&self, key: &str, range: ByteRange) -> io::Result<Option<Vec<u8>>> {
        let mut answer = self.ask(key, range);
        for pause in PAUSES {
            use ureq::Error::{BodyStalled, ConnectionFailed, Io, Protocol, Timeout};
            if matches!(
                answer,
                Ok((408 | 429 | 500.., _)) | Err(Io(_) | Timeout(_) | Protocol(_) | ConnectionFailed | BodyStalled)
            ) {
                std::thread::sleep(Duration::from_secs_f64(pause));
                answer = self.ask(key, range);
            }
        }
        // The library may quote the address, whose query is a signature.
        let unsigned =
            |error: ureq::Error| io::Error::other(error.to_string().split('?').next().unwrap_or_default().to_owned());
        let wanted = if let ByteRange::FromStart(_, length) = range { length } else { Some(range.length(0)) };
        match answer.map_err(unsigned)? {
            // A server may ignore the range.
            (200, body) => {
                bounds(range, body.len() as u64).map(|[start, end]| Some(body[start as usize..end as usize].into()))
            }
            (206, body)
                if range != ByteRange::FromStart(0, None)
                    && wanted.is_none_or(|length| length == body.len() as u64) =>
            {
                Ok(Some(body))
            }
            (404, _) => Ok(None),
            (status @ (401 | 403), _) => {
                Err(io::Error::other(format!("the server denies access, with status {status}")))
            }
            (status, _) => Err(io::Error::other(format!("the server answered with status {status}"))),
        }
    }
}
