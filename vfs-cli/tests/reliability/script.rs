//! Shell scripts that run `vfs`, for tests that set up owners, ACLs and mounts.

use crate::site::{Run, Site, engines};

/// Returns a site with a vault that every user can enter, or `None` unless the tests run as root.
pub fn as_root() -> Option<Site> {
    if !rustix::process::geteuid().is_root() {
        vfs_backends::testing::skip("only root can make other users' files, and mount disks");
        return None;
    }
    let site = with_vault();
    site.shell("chmod 755 .");
    Some(site)
}

/// Returns a site with a vault on one engine, for behaviour that does not depend on the engine.
pub fn with_vault() -> Site {
    let site = Site::new(engines().next().unwrap());
    site.init();
    site
}

impl Site {
    /// Runs a shell script, which stops at the first command that fails.
    pub fn script(&self, script: &str) -> Run {
        let start = format!("umask 022; vfs() {{ '{}' \"$@\"; }}\n", env!("CARGO_BIN_EXE_vfs"));
        Run::of(self.host_command("sh").args(["-ec", &(start + script)]))
    }

    /// Runs a script, asserts that it succeeds without a warning, and returns its output.
    #[track_caller]
    pub fn quietly(&self, script: &str) -> String {
        let run = self.script(script);
        assert!(!run.exits(0).messages().contains("warning"), "{}", run.messages());
        run.text()
    }
}

/// Unmounts a directory of the site when the test ends.
pub struct Mounted<'a>(pub &'a Site, pub &'a str);

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        // The test may have unmounted it already.
        let _ = self.0.host_command("umount").arg(self.1).output();
    }
}
