//! `vfs actor`

use vfs_core::{Keyring, Vault};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::style;

/// Manage who signs, and whose signatures count
///
/// An actor is a label and an Ed25519 key, and its id is the public key. Keys are kept in VFS_KEYS,
/// else ~/.config/vfs/keys, and never in a vault. One is made on first use.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs actor create ann && vfs actor use ann
  vfs actor ls")]
pub enum Args {
    /// List your own actors, and those that the vault has met or trusts
    #[command(after_help = "Example:\n  vfs actor ls")]
    Ls,
    /// Make an actor with a new key, and print its id
    #[command(after_help = "Example:\n  vfs actor create ann")]
    Create {
        /// The name that its commits carry
        label: String,
    },
    /// Make one of your actors the one that the vault's commits name
    #[command(after_help = "Example:\n  vfs actor use ann")]
    Use {
        /// Its label or id
        name: String,
    },
    /// Accept an actor's pushes even when sync.accept is `trusted`
    #[command(
        after_help = "Example:\n  vfs actor trust \"$ANNS_ID\" && vfs config set sync.accept trusted"
    )]
    Trust {
        /// Its id, or a label that only one actor in `vfs actor ls` has
        name: String,
        /// Stop trusting it
        #[arg(long)]
        revoke: bool,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Ls => list(cx),
        Args::Create { label } => {
            cx.refuse_at()?;
            let id = Keyring::of_user()?.create(&label)?.id();
            cx.out.item(
                |json| json.field("id", id.to_string()).field("label", label),
                |line| line.plain(id),
            )
        }
        Args::Use { name } => {
            let actor = Keyring::of_user()?.find(&name)?;
            cx.vault()?.use_actor(&actor)?;
            cx.out.only_json(|json| {
                json.field("id", actor.id().to_string()).field("label", actor.label())
            })
        }
        Args::Trust { name, revoke } => {
            let vault = cx.vault()?;
            let id = vault.find_actor(&name, Keyring::of_user().ok().as_ref())?;
            if revoke { vault.distrust(id) } else { vault.trust(id) }?;
            if vault.setting("sync.accept")?.as_deref() == Some("any") {
                cx.out.note(
                    "any actor's pushes are accepted until `vfs config set sync.accept trusted`",
                );
            }
            cx.out.only_json(|json| json.field("id", id.to_string()).field("trusted", !revoke))
        }
    }
}

fn list(cx: &mut Context) -> Result {
    let vault = match cx.vault() {
        Err(Failure::NoVault) => None,
        vault => Some(vault?),
    };
    let current = cx.actor(vault.as_ref())?.id();
    let known = vault.as_ref().map(Vault::known_actors).transpose()?.unwrap_or_default();
    let own = Keyring::of_user()?.list()?;
    let others = known.iter().filter(|known| own.iter().all(|own| own.id() != known.id));
    let own_rows = own.iter().map(|actor| (actor.id(), Some(actor.label()), true));
    own_rows.chain(others.map(|actor| (actor.id, actor.label.as_deref(), false))).try_for_each(
        |(id, label, is_own)| {
            let trusted = known.iter().any(|known| known.id == id && known.trusted);
            let marks = [(id == current, "in use"), (is_own, "yours"), (trusted, "trusted")];
            let marks: Vec<_> =
                marks.iter().filter_map(|(holds, mark)| holds.then_some(*mark)).collect();
            cx.out.item(
                |json| {
                    json.field("id", id.to_string())
                        .field("label", label)
                        .field("current", id == current)
                        .field("own", is_own)
                        .field("trusted", trusted)
                },
                |line| {
                    line.column(style::STRONG, label.unwrap_or("?"))
                        .plain(id)
                        .maybe((!marks.is_empty()).then(|| marks.join(", ")), |line, marks| {
                            line.plain('\t').styled(style::FAINT, marks)
                        })
                },
            )
        },
    )
}
