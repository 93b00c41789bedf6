//! Each `sslmode`, against a server whose certificate is for `localhost`.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::store::*;

/// Makes `NAME.crt` and `NAME.key`, signed by `ISSUER.key` or else by itself.
fn issue(dir: &Path, name: &str, issuer: Option<&str>) {
    let mut arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name} \
         -keyout {name}.key -out {name}.crt -addext subjectAltName=DNS:localhost"
    );
    if let Some(issuer) = issuer {
        arguments += &format!(" -CA {issuer}.crt -CAkey {issuer}.key");
        arguments += " -addext basicConstraints=critical,CA:FALSE";
    }
    openssl(dir, &arguments);
}

fn openssl(dir: &Path, arguments: &str) {
    let mut openssl = Command::new("openssl");
    let made = openssl.args(arguments.split(' ')).current_dir(dir).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
}

fn serve_with(server: &Server, dir: &Path, name: &str) {
    server.stop("fast");
    for (from, to) in [(name, "server"), ("ca", "clients")] {
        for kind in ["crt", "key"] {
            let bytes = fs::read(dir.join(format!("{from}.{kind}"))).unwrap();
            server.put(&format!("data/{to}.{kind}"), &bytes);
        }
    }
    server.put("data/postgresql.auto.conf", b"ssl = on\nssl_ca_file = 'clients.crt'\n");
    server.resume();
}

#[test]
fn each_mode_encrypts_and_verifies_as_much_as_it_says() -> Outcome {
    on_a_server_of_its_own(|server| {
        let (dir, url) = (tempfile::tempdir()?, server.new_url());
        let file = |name: &str| dir.path().join(name).display().to_string();
        for (name, issuer) in
            [("ca", None), ("stranger", None), ("db", Some("ca")), ("by_certificate", Some("ca"))]
        {
            issue(dir.path(), name, issuer);
        }
        let is_encrypted = |url: &str| -> Result<bool> {
            let _lock = open(url)?.write()?;
            let holder = "JOIN pg_locks USING (pid) WHERE mode = 'ExclusiveLock' AND relation > 0";
            Ok(server.sql(&format!("SELECT ssl FROM pg_stat_ssl {holder}")) == "t")
        };
        let mode = |host: &str, mode: &str, root: &str| {
            let root = if root.is_empty() { String::new() } else { file(root) };
            let url = url.replace("127.0.0.1", host);
            is_encrypted(&format!("{url}&sslmode={mode}&sslrootcert={root}"))
        };
        assert!(!mode("localhost", "prefer", "")?);
        assert_says(mode("localhost", "require", ""), "does not support TLS");
        assert_says(mode("localhost", "verify-full", "ca.crt"), "does not support TLS");

        serve_with(server, dir.path(), "db");
        assert!(!mode("localhost", "disable", "")? && !mode("localhost", "allow", "")?);
        assert!(is_encrypted(&url)? && mode("127.0.0.1", "require", "")?);
        assert!(mode("127.0.0.1", "verify-ca", "ca.crt")?);
        assert!(mode("localhost", "verify-full", "ca.crt")?);
        assert_says(mode("127.0.0.1", "verify-full", "ca.crt"), "not valid for name");
        for strict in ["require", "verify-ca", "verify-full"] {
            assert_says(mode("localhost", strict, "stranger.crt"), "UnknownIssuer");
            assert_says(mode("localhost", strict, "absent.crt"), "absent.crt");
        }
        assert_says(mode("localhost", "verify-ca", "ca.key"), "no certificate");
        let by_name = url.replace("127.0.0.1", "localhost");
        assert_says(open(&format!("{by_name}&sslrootcert=system")), "UnknownIssuer");
        assert_says(open(&format!("{by_name}&sslrootcert=system&sslmode=require")), "verify-full");

        server.sql("CREATE ROLE by_certificate LOGIN SUPERUSER");
        server.sql("CREATE ROLE ann LOGIN SUPERUSER PASSWORD 'secret'");
        let certified = url.replace(server.role(), "by_certificate") + "&sslmode=require";
        assert_says(open(&certified), "certificate");
        let (cert, key) = (file("by_certificate.crt"), file("by_certificate.key"));
        assert!(is_encrypted(&format!("{certified}&sslcert={cert}&sslkey={key}"))?);
        let bound = url.replace(server.role(), "ann:secret") + "&channel_binding=require";
        assert!(is_encrypted(&bound)?);
        assert_says(open(&format!("{bound}&sslmode=disable")), "channel binding");

        let only_tls = format!("hostssl all {} 127.0.0.1/32 trust\n", server.role());
        server.put("data/pg_hba.conf", only_tls.as_bytes());
        serve_with(server, dir.path(), "stranger");
        assert!(
            mode("127.0.0.1", "allow", "")? && mode("localhost", "verify-full", "stranger.crt")?
        );
        assert_says(mode("127.0.0.1", "verify-full", "stranger.crt"), "not valid for name");
        assert_says(mode("localhost", "verify-ca", "ca.crt"), "invalid peer certificate");

        // PostgreSQL's manual signs a request this way. Before OpenSSL 3.2, that gives an X.509
        // version 1 certificate.
        openssl(
            dir.path(),
            "req -new -newkey rsa:2048 -nodes -subj /CN=a -keyout old.key -out csr",
        );
        openssl(dir.path(), "x509 -req -in csr -days 2 -CA ca.crt -CAkey ca.key -out old.crt");
        serve_with(server, dir.path(), "old");
        assert!(mode("localhost", "require", "")?);
        assert_says(mode("localhost", "verify-full", "ca.crt"), "invalid peer certificate");
        Ok(())
    })
}
