//! Shell scripts that run `vfs`, for tests that set up owners, ACLs and mounts.

use crate::site::{Run, Site, engines};

/// A site that every user can enter, with a vault. `None` unless the tests run as root.
pub fn as_root() -> Option<Site> {
    if !rustix::process::geteuid().is_root() {
        vfs_backends::testing::skip("only root can make other users' files, and mount disks");
        return None;
    }
    let site = with_vault();
    site.shell("chmod 755 .");
    Some(site)
}

/// For what no engine has a part in.
pub fn with_vault() -> Site {
    let site = Site::new(engines().next().unwrap());
    site.init();
    site
}

impl Site {
    /// Stops at the first command that fails.
    pub fn script(&self, script: &str) -> Run {
        let start = format!("umask 022; vfs() {{ '{}' \"$@\"; }}\n", env!("CARGO_BIN_EXE_vfs"));
        Run::of(self.host_command("sh").args(["-ec", &(start + script)]))
    }

    /// The output of a script that succeeds without a warning.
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
