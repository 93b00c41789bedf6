//! The host and path of a bucket.

use std::net::IpAddr;

use ureq::http::Uri;

use super::reply::Failure;

/// Amazon's servers, or one that the user named.
pub(super) struct Endpoint {
    custom: Option<Origin>,
    /// Whether the bucket's name goes in the host, where it can, instead of the path.
    prefers_virtual_host: bool,
}

/// The start of a URL.
#[derive(Clone)]
pub(super) struct Origin {
    pub scheme: &'static str,
    /// The host, and the port unless it is the usual one.
    pub host: String,
    /// Percent-encoded, with no slash at the end.
    pub path: String,
}

impl Endpoint {
    pub fn new(url: Option<&str>, addressing_style: Option<&str>) -> Result<Self, Failure> {
        let prefers_virtual_host = match addressing_style {
            None | Some("auto") => url.is_none(),
            Some("virtual") => true,
            Some("path") => false,
            Some(_) => {
                return Err(Failure::invalid("addressing_style is not auto, virtual or path"));
            }
        };
        // The message leaves out the URL, which may hold a password.
        let flaw = "the endpoint is not of the form https://HOST[:PORT][/PATH] or http://...";
        let custom = url.map(|url| Origin::parse(url).ok_or_else(|| Failure::invalid(flaw)));
        Ok(Self { custom: custom.transpose()?, prefers_virtual_host })
    }

    pub fn is_encrypted(&self) -> bool {
        self.custom.as_ref().is_none_or(|origin| origin.scheme == "https")
    }

    pub fn of_bucket(&self, bucket: &str, region: &str) -> Origin {
        let mut origin = self.custom.clone().unwrap_or_else(|| {
            let country = if region.starts_with("cn-") { ".cn" } else { "" };
            let host = format!("s3.{region}.amazonaws.com{country}");
            Origin { scheme: "https", host, path: String::new() }
        });
        // A name with a dot would not match the server's wildcard certificate.
        let is_label = bucket.len() <= 63
            && bucket.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        if self.prefers_virtual_host && is_label && origin.host_name().parse::<IpAddr>().is_err() {
            origin.host = format!("{bucket}.{}", origin.host);
        } else {
            origin.path = format!("{}/{bucket}", origin.path);
        }
        origin
    }
}

impl Origin {
    fn parse(url: &str) -> Option<Self> {
        let uri: Uri = url.parse().ok().filter(|_| !url.contains(['@', '?', '#']))?;
        let (scheme, usual_port) = match uri.scheme_str()? {
            "https" => ("https", ":443"),
            "http" => ("http", ":80"),
            _ => return None,
        };
        let (host, name) = (uri.authority()?.as_str(), uri.host()?);
        if name.is_empty() || host != name && uri.port_u16().is_none() {
            return None;
        }
        let host = host.strip_suffix(usual_port).unwrap_or(host).into();
        Some(Self { scheme, host, path: uri.path().trim_end_matches('/').into() })
    }

    /// The host, without a port or brackets.
    pub fn host_name(&self) -> &str {
        let split = self.host.rsplit_once(':').filter(|_| !self.host.ends_with(']'));
        split.map_or(self.host.as_str(), |(name, _)| name).trim_matches(['[', ']'])
    }
}

/// Whether `name` can stand in a host name and a signature. A server's reply can name a region, and
/// must not be able to send requests to another domain that way.
pub(super) fn is_region(name: &str) -> bool {
    (1..=63).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_in_the_host_or_the_path() {
        let url = |endpoint, style, bucket, region| {
            let origin = Endpoint::new(endpoint, style).unwrap().of_bucket(bucket, region);
            format!("{}://{}{}", origin.scheme, origin.host, origin.path)
        };
        let (custom, hosted) = (Some("https://s3.example:443/base/"), Some("virtual"));
        assert_eq!(url(None, None, "abc", "eu-west-2"), "https://abc.s3.eu-west-2.amazonaws.com");
        assert_eq!(url(None, None, "a.c", "eu-west-2"), "https://s3.eu-west-2.amazonaws.com/a.c");
        assert_eq!(url(None, Some("path"), "abc", "cn-x"), "https://s3.cn-x.amazonaws.com.cn/abc");
        assert_eq!(url(custom, None, "abc", "auto"), "https://s3.example/base/abc");
        assert_eq!(url(custom, hosted, "abc", "auto"), "https://abc.s3.example/base");
        assert_eq!(url(Some("http://[::1]:9"), hosted, "abc", "auto"), "http://[::1]:9/abc");
    }
}
