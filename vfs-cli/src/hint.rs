//! The next step after each error.

use vfs_core::{Error, ErrorCode, Namespace, TransportFailure, Version};

use crate::failure::Failure;

pub fn after(failure: &Failure, command: &str) -> Option<String> {
    let hint = match failure {
        Failure::Vault(error) => return Some(after_vault_error(error, command)),
        Failure::NoVault => {
            "create one with `vfs init` or `vfs import DIR`, or name one with --vault or VFS_VAULT"
        }
        #[cfg(feature = "workspaces")]
        Failure::NoWorkspace => {
            "`vfs workspace ls` shows where they are, and `vfs workspace init DIR` makes one"
        }
        Failure::PastIsReadOnly if command == "remote" => {
            "only a branch's head can be read on a remote: `vfs clone` it to read its past"
        }
        Failure::PastIsReadOnly => {
            "leave out --at; `vfs restore PATH --at WHEN` brings the past back, and \
             `vfs branch create NAME --from WHEN` works on from it"
        }
        Failure::Usage(_) => return Some(help(command)),
        Failure::Doubtful(_) => {
            "nothing was changed: if that is what you meant, leave out --cautious"
        }
        Failure::NotBackedUp(_) => {
            "run `vfs backup` first; to mean the vault's file, give its path in the vault, from /"
        }
        Failure::Refused(refusal) => return crate::commands::backup::advice(refusal),
        Failure::Declined => return None,
        Failure::Input(_) => "give it a file or a pipe, as in `vfs write PATH < FILE`",
        Failure::Output(_) | Failure::File(..) => "send the output somewhere that has room for it",
        Failure::Spool(_) => "set TMPDIR to a directory that can be written and has room",
        #[cfg(feature = "run")]
        Failure::RunNotCommitted(_) => {
            "the command ran, and what it changed after its last commit is lost: `vfs log` shows its commits"
        }
        #[cfg(feature = "run")]
        Failure::NotRun(..) => {
            "the program is looked for in PATH; a path with a slash, such as ./build.sh, starts in the branch's root"
        }
    };
    Some(hint.into())
}

pub fn after_vault_error(error: &Error, command: &str) -> String {
    let hint = match (error, command) {
        // No command can run, `check` and `config` included, until this is mended.
        (Error::InvalidConfig(_), _) => {
            "correct config.toml in the vault's directory with an editor"
        }
        (Error::Unsearchable { .. }, _) => {
            "without --text it is printed as it is; a program in readers.toml can read it, such as OCR"
        }
        (Error::NotFound(_), "mkdir") => "add -p to create the directories above it",
        (Error::NotFound(_), "cp" | "mv") => {
            "`vfs ls` shows what is there, and `vfs mkdir -p` creates a missing directory"
        }
        (Error::NotFound(_), "export") => {
            "`vfs ls` shows what is there; for a file that was removed, `vfs log PATH` lists the \
             versions that --version takes"
        }
        (Error::NotFound(_), "remote") => "`vfs remote files` shows what the remote has",
        (Error::NotFound(_), _) => {
            "`vfs ls` shows what is there, and `vfs trash ls` what was removed"
        }
        (Error::AlreadyExists(_), "mkdir") => "with -p, a directory may exist already",
        (Error::AlreadyExists(_), _) => "move it aside with `vfs mv`, or remove it with `vfs rm`",
        (Error::IsADirectory(_), "rm" | "cp") | (Error::NotEmpty(_), "rm") => {
            "add -r to take a directory with all that it holds"
        }
        (Error::IsADirectory(_), "restore") => "a directory has no versions: restore it with --at",
        (Error::IsADirectory(_), _) => "name a file: `vfs ls` shows what the directory holds",
        (Error::NotEmpty(_), _) => "choose another name, or remove it first with `vfs rm -r`",
        (Error::NotADirectory(_) | Error::NotASymlink(_) | Error::IsSpecial { .. }, _) => {
            "`vfs stat` shows what it is"
        }
        (Error::IsASymlink(_), _) => "the vault follows no symlinks: `vfs stat` shows the target",
        (Error::IntoItself { .. }, _) => "choose a target outside it",
        (Error::IsRoot, _) => "name the entries in it: `vfs ls` shows them",
        (Error::NameTaken { what: Namespace::Branch, name, .. }, "workspace") => {
            return format!(
                "a removed workspace leaves its branch: `vfs branch rm {name}` frees it"
            );
        }
        (Error::Unknown { what: Namespace::Branch, name, .. }, "run" | "mcp") => {
            return format!(
                "`vfs branch create {name}` makes it, and `vfs branch ls` lists the others"
            );
        }
        (Error::Unknown { what, .. } | Error::NameTaken { what, .. }, _) => match *what {
            Namespace::Branch
            | Namespace::Snapshot
            | Namespace::Tag
            | Namespace::Remote
            | Namespace::Actor => {
                return format!("`vfs {what} ls` lists them");
            }
            Namespace::ActorKey => {
                "`vfs actor ls` lists them, and `vfs actor create NAME` makes one"
            }
            Namespace::Lease => "`vfs lock ls` lists them; one that is on a remote needs --remote",
            Namespace::SharedVault => {
                "add `?schema=NAME` to the URL for a new place, or attach to that vault with \
                 `vfs init DIR --url URL`"
            }
            Namespace::Workspace | Namespace::TrashedWorkspace => {
                "`vfs workspace ls --all` lists them"
            }
            Namespace::WorkspaceOnBranch => "give this one a branch of its own, with --branch NAME",
            Namespace::Key => "`vfs key ls --remote NAME` lists them",
            Namespace::Setting => "`vfs config ls` lists them",
            Namespace::Commit => "`vfs log` lists them",
            Namespace::Trashed => "`vfs trash ls` lists what can be brought back",
            _ => return help(command),
        },
        (Error::BranchReplaced { .. }, _) => "run the command again, if you mean the new branch",
        (Error::StateDropped(dropped), _) => match dropped.before.or(dropped.after) {
            Some(kept) => return format!("give one of those times or seqs, such as {}", kept.seq),
            None => "`vfs log PATH` lists a file's versions",
        },
        (Error::NoSuchVersion { .. } | Error::Pruned { .. }, _) => {
            "`vfs log PATH` lists the file's versions"
        }
        (Error::VersionMismatch { actual: Version::NONE, .. }, _) => {
            "the file does not exist: --if-version 0 creates it"
        }
        (Error::VersionMismatch { actual, .. }, _) => {
            return format!("read the file again, then write with --if-version {actual}");
        }
        (Error::HashMismatch { actual: None, .. }, _) => {
            "`vfs log PATH` shows what happened to the file"
        }
        (Error::HashMismatch { .. }, _) => {
            "read the file again, then give --if-hash the hash that `vfs stat` shows"
        }
        (Error::HeadMoved { expected, actual, .. }, _) => {
            return format!(
                "`vfs diff --from {expected} --to {actual}` shows what came since; review the merge \
                 again, then give --if-head {actual}"
            );
        }
        (Error::RequestReused { .. }, _) => "give each new write a new --request number",
        (Error::Json { .. } | Error::NoSuchValue { .. }, _) => {
            "correct the JSON and try again; `vfs cat PATH` shows what is stored"
        }
        (Error::NotAVault(_), _) => "check --vault and VFS_VAULT; `vfs init DIR` creates a vault",
        (Error::Occupied(_), "export") => {
            "add --overwrite to replace it, --skip-existing to leave it, or export elsewhere"
        }
        (Error::Occupied(_), "workspace") => "move that aside, or choose another name or place",
        (Error::WorkspaceMismatch { .. }, _) => {
            "`vfs workspace ls --all` shows what is registered, and `vfs --vault VAULT workspace \
             init DIR` takes a directory as it is; --vault and --branch together pass over a marker"
        }
        (Error::IsRootWorkspace(_), _) => "add --force, which leaves its directory where it is",
        (Error::Git { .. }, "git") => {
            "REPO is the top of a work tree, or a bare repository; `git fsck` there looks for damage"
        }
        (Error::Occupied(_), _) => "a new vault needs a directory that is missing or empty",
        (Error::Leased(_), "lock") => "its owner can release it, and --force breaks it",
        (Error::Leased(_), _) => {
            "wait until it is released or expires; `vfs lock ls` lists the leases"
        }
        (Error::Tracking(_), _) => {
            "merge it, or work on from it with `vfs branch create NAME --from BRANCH`"
        }
        (Error::Behind { .. }, _) => "run `vfs pull` with the same remote, then push again",
        (Error::Transport { remote, .. }, _) if remote == "origin" => {
            "this vault has no remote of that name: give a git URL or path, or one that `vfs remote ls` lists"
        }
        (Error::Transport { kind: TransportFailure::Locked, .. }, _) => {
            "a git that was killed leaves its .lock file; if none is running in that repository, \
             delete the file there and try again"
        }
        (Error::Transport { kind: TransportFailure::TooLarge, .. }, _) => {
            "even a small push is too large for that host: raise its limit, or make room there; \
             what was sent is not sent again"
        }
        (Error::Transport { kind: TransportFailure::Refused, .. }, _) => {
            "the host has to let this account write refs under refs/vfs/, and have room: check its \
             permissions, hooks and quota"
        }
        (Error::Transport { kind: TransportFailure::Disconnected, .. }, _) => {
            "check the connection and run it again: nothing is sent or applied twice"
        }
        (Error::Transport { kind: TransportFailure::Absent, .. }, _) => {
            "if it is on a disk, plug that in; `vfs remote add NAME ADDRESS [--encrypt]` makes a new remote, as does \
             `git init --bare DIR`"
        }
        (Error::Transport { kind: TransportFailure::ObjectStore, .. }, _) => {
            "check the disk, or the server and the AWS_* variables; nothing is sent or applied twice"
        }
        (Error::WrongKey(_), "key" | "remote") => {
            "a vault and each remote have their own keys: check the passphrase; if the two differ, \
             name the remote by its address, and give its passphrase"
        }
        (Error::WrongKey(_) | Error::NoKey(_), _) => {
            "the passphrase is the first of --key-file, --password-command, VFS_KEY_FILE, VFS_PASSWORD \
             and a prompt on a terminal"
        }
        (Error::NotEncrypted(_), _) => {
            "to encrypt an empty remote, run `vfs remote add NAME ADDRESS --encrypt`; to use it as it is, \
             run that without --encrypt"
        }
        (Error::Transport { .. }, _) => {
            "check that `git ls-remote` can read it without asking anything; \
             `git init --bare DIR` makes a new remote"
        }
        (Error::BadRemote(_), _) => {
            "nothing of it was applied; restore the remote from a backup, or push a sound vault to a new one. \
             `vfs clone --salvage` takes all that is still sound"
        }
        (Error::Rewritten { .. }, _) => {
            "if you know why, as after restoring it from a backup, add --forget to accept it as it is"
        }
        (Error::Untrusted { actor, .. }, "clone") => {
            return format!("if that key is right, add --trust {actor}");
        }
        (Error::Untrusted { actor, .. }, _) => {
            return format!("if that key is right, run `vfs actor trust {actor}`");
        }
        (Error::OutcomeUnknown(_), "push" | "pull") => {
            "run it again: nothing is sent or applied twice"
        }
        (Error::OutcomeUnknown(_), "lock") => "`vfs lock ls --remote REMOTE` shows whether it was",
        (newer, _) if newer.code() == ErrorCode::NewerFormat => "install a later release of vfs",
        (Error::NotBuilt(feature), _) => {
            return format!(
                "in the source tree, run `cargo install --locked --path vfs-cli --features {feature}`"
            );
        }
        (Error::Busy { .. }, _) => {
            "try again once that is done; `vfs config set lock_timeout 5min` waits longer"
        }
        (Error::Migrated | Error::StagedLost(_) | Error::Cancelled | Error::Interrupted, _) => {
            "run the command again"
        }
        (Error::ObjectStore(_), "init" | "clone" | "migrate" | "config") => {
            "check the address; S3 needs an existing bucket and the AWS_* variables, and a directory its \
             parent"
        }
        (Error::ObjectStore(_), _) => {
            "check the disk, or the server and the AWS_* variables; if the contents have moved, \
             `vfs config set contents PLACE` says where they are now"
        }
        (Error::ForeignContents { is_copy: false, .. }, _) => {
            "each vault needs a directory or prefix of its own"
        }
        (Error::ForeignContents { owner, .. }, _) if owner.contains("later state") => {
            "this is an older copy: use the later one, or give this one contents of its own with \
             `vfs migrate --contents PLACE`"
        }
        (Error::ForeignContents { address, .. }, _) => {
            return format!(
                "if this vault is a copy, give it contents of its own with `vfs migrate --contents \
                 PLACE`; if it is that same vault, run `vfs config set contents {address}`"
            );
        }
        (Error::Server(_), "init" | "migrate") => {
            "check the URL, and that `psql URL` gets in once `schema` is taken out of it"
        }
        (Error::Server(_), _) => {
            "check the server, the role in PGUSER and its rights, and PGPASSWORD or ~/.pgpass; the URL \
             is in the vault's config.toml"
        }
        (Error::NoFuse(reason), _) if reason.starts_with("/dev/fuse: Permission denied") => {
            "your user needs to read and write /dev/fuse, whose mode is usually 666"
        }
        (Error::NoFuse(_), _) => {
            "install the package fuse3 (`apt install fuse3`, `dnf install fuse3`) and run \
             `modprobe fuse`; give a container `--device /dev/fuse --cap-add SYS_ADMIN`"
        }
        (Error::Daemon(_), "unmount") => {
            "`vfs daemon status` lists the mounts, `fuser -vm DIR` shows who uses one, and --force \
             unmounts in any case"
        }
        (Error::Daemon(_), "mount") => {
            "`vfs mount --help` shows what it takes, and `vfs daemon status` what is mounted"
        }
        (Error::Daemon(_), _) => {
            "`vfs daemon status` shows its state, and `vfs daemon stop` ends it; after a kill, \
             commands work without it"
        }
        (Error::DiskFull | Error::NeedsSpace { .. }, _) => {
            "free some space on that disk; `vfs prune` and `vfs gc` make room inside the vault"
        }
        (Error::QuotaExceeded { .. }, _) => {
            "nothing was changed: remove some of the branch's files, or raise the limit with `vfs branch quota`"
        }
        (Error::ReadOnly, _) => {
            "on PostgreSQL, the server is a standby or has default_transaction_read_only on. \
             Otherwise check the directory's permissions, or copy it to a disk that can be written; \
             sled needs that even to read"
        }
        (Error::Damaged { .. }, "check") => "work on a copy of the vault, or restore a backup",
        (Error::Damaged { .. }, "upgrade") => {
            "`vfs check --data` names all that is affected, and `vfs check --repair` mends what it can"
        }
        (Error::Damaged { .. }, _) => {
            "`vfs check --data` names all that is affected, and `vfs export` saves all that is sound"
        }
        (Error::OutcomeUnknown(_), _) => "`vfs log -n 1` shows whether it was",
        (Error::Host { .. } | Error::Io(_), _) if error.code() == ErrorCode::DiskFull => {
            "free some space on that disk"
        }
        (Error::Host { .. } | Error::Io(_), _) => {
            "check that path on this machine, and its permissions"
        }
        (Error::Engine(_), _) => "try again; if it persists, `vfs check` looks for damage",
        (Error::InvalidInput(_), "prune") => {
            "give --keep N, --older-than AGE or --keep-daily N, or set a rule: `vfs config set retention.keep 10`"
        }
        _ => return help(command),
    };
    hint.into()
}

fn help(command: &str) -> String {
    format!("`vfs {command} --help` shows what it takes, with examples")
}
