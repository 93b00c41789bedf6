//! The Landlock rules and the seccomp filter, which close what namespaces leave open.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, BorrowedFd};

use landlock::{
    ABI, Access, AccessFs, BitFlags, CompatLevel, Compatible, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreated, RulesetCreatedAttr, Scope,
};
use rustix::fs::{FileType, Mode, OFlags, fcntl_getfl, fstat};
use rustix::io::Errno;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

use crate::{Error, Result};

/// The first version that keeps signals and abstract sockets inside. It came with Linux 6.12.
const NEEDED: ABI = ABI::V6;

pub(super) struct Filters {
    rules: RulesetCreated,
    calls: BpfProgram,
}

impl Filters {
    pub(super) fn new() -> Result<Self> {
        let refusal =
            |what| Error::Unsupported(format!("the command cannot be confined here: {what}"));
        let rules = || {
            Ruleset::default()
                .set_compatibility(CompatLevel::HardRequirement)
                .handle_access(AccessFs::from_write(NEEDED))?
                .scope(Scope::from_all(NEEDED))?
                .set_compatibility(CompatLevel::BestEffort)
                .handle_access(AccessFs::ResolveUnix)?
                .create()
        };
        Ok(Self {
            rules: rules()
                .or(Err(refusal("that needs Linux 6.12 or later, with Landlock enabled")))?,
            calls: refused_calls()
                .or(Err(refusal("there is no seccomp filter for this processor")))?,
        })
    }

    /// Restricts this process, which may then write only under `writable` and to the files that it has as
    /// standard streams. It allocates and frees nothing.
    pub(super) fn apply(
        self,
        writable: &[CString],
        streams: [BorrowedFd<'_>; 3],
    ) -> Result<(), Errno> {
        let (mut rules, calls) = (self.rules, ManuallyDrop::new(self.calls));
        for path in writable {
            let tree = rustix::fs::open(&**path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
            rules = allow(rules, tree.as_fd())?;
        }
        // Programs open these again, as `/dev/stdout`. Pipes and sockets need no rule.
        for stream in streams {
            let kind = fstat(stream).map(|found| FileType::from_raw_mode(found.st_mode));
            if kind == Ok(FileType::Directory) {
                // It would lead into the host's own tree, where nothing is covered.
                return Err(Errno::ISDIR);
            } else if matches!(
                kind,
                Ok(FileType::RegularFile | FileType::CharacterDevice | FileType::Fifo)
            ) && fcntl_getfl(stream)?.intersects(OFlags::WRONLY | OFlags::RDWR)
            {
                let spare = rules.try_clone().or(Err(Errno::MFILE))?;
                rules = allow(rules, stream).unwrap_or(spare);
            }
        }
        rules.restrict_self().or(Err(Errno::PERM))?;
        seccompiler::apply_filter(&calls).or(Err(Errno::PERM))
    }
}

/// For a file, Landlock's crate leaves out the rights that only a directory can have.
fn allow(rules: RulesetCreated, tree: BorrowedFd<'_>) -> Result<RulesetCreated, Errno> {
    let rights: BitFlags<_> = AccessFs::from_write(NEEDED) | AccessFs::ResolveUnix;
    rules.add_rule(PathBeneath::new(tree, rights)).or(Err(Errno::INVAL))
}

/// Refuses typing into the terminal, the kernel's keyrings, and sockets to a virtual machine's host, none of
/// which a namespace separates. io_uring could make such a socket unseen.
fn refused_calls() -> Result<BpfProgram, seccompiler::BackendError> {
    let with_argument = |index, value| {
        SeccompRule::new(vec![SeccompCondition::new(
            index,
            SeccompCmpArgLen::Dword,
            SeccompCmpOp::Eq,
            value,
        )?])
    };
    #[allow(clippy::unnecessary_cast, reason = "the type differs between C libraries")]
    let typing =
        vec![with_argument(1, libc::TIOCSTI as u64)?, with_argument(1, libc::TIOCLINUX as u64)?];
    let always =
        [libc::SYS_keyctl, libc::SYS_add_key, libc::SYS_request_key, libc::SYS_io_uring_setup];
    let mut rules = BTreeMap::from(always.map(|call| (call, Vec::new())));
    rules.insert(libc::SYS_socket, vec![with_argument(0, libc::AF_VSOCK as u64)?]);
    rules.insert(libc::SYS_ioctl, typing.clone());
    if cfg!(target_arch = "x86_64") {
        // The x32 interface has the same calls under other numbers.
        const X32: i64 = 1 << 30;
        const X32_IOCTL: i64 = 514;
        rules.extend(rules.clone().into_iter().map(|(call, rules)| (call | X32, rules)));
        rules.insert(X32_IOCTL | X32, typing);
    }
    let refuse = SeccompAction::Errno(libc::EPERM as u32);
    SeccompFilter::new(rules, SeccompAction::Allow, refuse, std::env::consts::ARCH.try_into()?)?
        .try_into()
}
