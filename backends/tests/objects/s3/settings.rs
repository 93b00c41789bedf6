//! Which of the options, the variables and the profiles wins, as seen by the server.

use std::fs;

use tempfile::TempDir;
use vfs_backends::objects::ObjectErrorKind::{Denied, Invalid};
use vfs_backends::objects::{ObjectStore, Result};

use super::*;
use crate::{fails, key};

const CREDENTIALS: &str = "
[default]
aws_access_key_id = default-id
aws_secret_access_key = secret

# A comment
[work]\r
AWS_ACCESS_KEY_ID=work-id\r
aws_secret_access_key=secret\r
aws_session_token = work/token==
[half]
aws_access_key_id = half-id
[role]
aws_access_key_id = not-the-role
aws_secret_access_key = secret
";

const CONFIG: &str = "
[default]
region = default-region
endpoint_url = URL/default
[profile  work] ; another comment
aws_access_key_id = loses
aws_secret_access_key = secret
s3 =
  region = nested
region = work-region
endpoint_url = URL/loses
services = local
[services local]
sqs =
  endpoint_url = URL/sqs
s3 =
  endpoint_url = URL/service
[profile 'in config']
aws_access_key_id = config-id
aws_secret_access_key = secret
endpoint_url = URL/config
[profile role]
role_arn = arn:aws:iam::1:role/r
[profile process]
credential_process = false
[profile lost]
services = absent
[profile keyless]
";

/// A home directory whose profiles lead to a mock.
struct Home {
    dir: TempDir,
    mock: Relay,
}

impl Home {
    fn new() -> Outcome<Self> {
        let (dir, mock) = (TempDir::new()?, mock(|_, _| Action::reply(204, "", "")));
        fs::create_dir(dir.path().join(".aws"))?;
        fs::write(dir.path().join(".aws/credentials"), CREDENTIALS)?;
        fs::write(
            dir.path().join(".aws/config"),
            CONFIG.replace("URL/", &format!("{}/", mock.url())),
        )?;
        Ok(Self { dir, mock })
    }

    /// Takes variables as `NAME=VALUE,NAME=VALUE`.
    fn options(&self, variables: &str) -> S3Options {
        let all = format!("HOME={},{variables}", self.dir.path().display());
        // Should a bug lose the endpoint, this keeps the request on loopback.
        let all = format!("HTTPS_PROXY={},{all}", self.mock.url());
        let all = all.replace("=URL/", &format!("={}/", self.mock.url()));
        S3Options::from_variables(all.split(',').filter_map(|pair| pair.split_once('=')))
    }

    /// The key id, the region, the endpoint's path and the token of a request.
    fn seen(&self, options: S3Options) -> Result<String> {
        open("s3://abc", &options.attempts(1)).delete(&key("a"))?;
        let head = self.mock.requests().pop().unwrap();
        let scope = Vec::from_iter(head.split_once("Credential=").unwrap().1.split('/'));
        let token = header(&head, "x-amz-security-token").unwrap_or("-");
        Ok(format!("{} {} {} {token}", scope[0], scope[2], head.split('/').nth(1).unwrap()))
    }
}

#[test]
fn code_beats_variables_and_variables_beat_the_profile() -> Outcome {
    let home = Home::new()?;
    let keys = "AWS_ACCESS_KEY_ID=env-id,AWS_SECRET_ACCESS_KEY=secret";
    fs::write(
        home.dir.path().join("other"),
        "[default]\naws_access_key_id=x\naws_secret_access_key=y",
    )?;
    for (variables, wanted) in [
        ("", "default-id default-region default -"),
        ("AWS_PROFILE=,AWS_REGION=,AWS_ACCESS_KEY_ID=", "default-id default-region default -"),
        ("AWS_SESSION_TOKEN=stray", "default-id default-region default -"),
        ("AWS_PROFILE=work", "work-id work-region service work/token=="),
        ("AWS_PROFILE=in config,AWS_DEFAULT_PROFILE=work", "config-id us-east-1 config -"),
        (&format!("AWS_PROFILE=work,{keys}"), "env-id work-region service -"),
        (&format!("{keys},AWS_SESSION_TOKEN=t"), "env-id default-region default t"),
        ("AWS_DEFAULT_REGION=b", "default-id b default -"),
        ("AWS_REGION=a,AWS_DEFAULT_REGION=b", "default-id a default -"),
        ("AWS_PROFILE=work,AWS_ENDPOINT_URL=URL/all", "work-id work-region all work/token=="),
        ("AWS_ENDPOINT_URL=URL/all,AWS_ENDPOINT_URL_S3=URL/s3", "default-id default-region s3 -"),
        ("AWS_SHARED_CREDENTIALS_FILE=~/other", "x default-region default -"),
        ("AWS_CONFIG_FILE=~/absent,AWS_ENDPOINT_URL=URL/all", "default-id us-east-1 all -"),
    ] {
        assert_eq!(home.seen(home.options(variables))?, wanted, "{variables}");
    }
    let options = home.options(&format!("{keys},AWS_REGION=a,AWS_ENDPOINT_URL_S3=URL/s3"));
    assert_eq!(home.seen(options.clone().profile("work"))?, "work-id a s3 work/token==");
    let options = options.credentials("code-id", "secret", None).region("c");
    assert_eq!(
        home.seen(options.endpoint(&format!("{}/code/", home.mock.url())))?,
        "code-id c code -"
    );
    Ok(())
}

#[test]
fn a_setting_that_cannot_work_fails_the_opening_and_says_what_to_set() -> Outcome {
    let (home, address) = (Home::new()?, "s3://abc".parse()?);
    for (variables, kind, words) in [
        ("HOME=", Denied, "s3://abc: there are no keys for S3: set AWS_ACCESS_KEY_ID"),
        ("AWS_PROFILE=keyless", Denied, "the profile \"keyless\" in ~/.aws/credentials"),
        ("AWS_ACCESS_KEY_ID=id", Denied, "set AWS_SECRET_ACCESS_KEY"),
        ("AWS_PROFILE=half", Denied, "half of a pair"),
        ("AWS_PROFILE=role", Denied, "uses role_arn"),
        ("AWS_PROFILE=process", Denied, "aws configure export-credentials"),
        ("AWS_PROFILE=absent", Invalid, "no AWS profile \"absent\""),
        ("AWS_PROFILE=lost", Invalid, "[services absent]"),
        ("AWS_REGION=a.b/c", Invalid, "not the name of a region"),
        ("AWS_MAX_ATTEMPTS=many", Invalid, "not a number"),
        ("AWS_ENDPOINT_URL=127.0.0.1:9000", Invalid, "https://HOST"),
        ("AWS_ENDPOINT_URL=http://127.0.0.1:99999", Invalid, "https://HOST"),
        ("AWS_ENDPOINT_URL=https://127.0.0.1,AWS_CA_BUNDLE=/dev/null", Invalid, "no certificate"),
    ] {
        fails(S3Store::open(&address, &home.options(variables)), kind, words);
    }
    assert_eq!(home.mock.connections(), 0);
    Ok(())
}
