//! What each suite runs, which steps it compares, and which directories it measures.

/// A step's name, an untimed command that prepares it, the timed command, and the number of runs.
pub type Step = (&'static str, &'static str, &'static str, usize);

/// `$TREE` is the corpus, and the working directory is empty at the start of each round.
pub const STEPS: &[Step] = &[
    (
        "vfs import --no-index",
        "$VFS init plain",
        "$VFS --vault plain import $TREE /t --no-index",
        1,
    ),
    ("restic backup", "restic -r restic init", "restic -r restic backup $TREE", 1),
    ("borg create", "borg init -e none borg", "borg create -C zstd borg::first $TREE", 1),
    ("vfs import", "$VFS init indexed", "$VFS --vault indexed import $TREE /t", 1),
    ("git add", "git init --bare git", "git --git-dir git --work-tree $TREE add -fA", 1),
    ("vfs import again", "", "$VFS --vault indexed import $TREE /t", 3),
    ("git add again", "", "git --git-dir git --work-tree $TREE add -fA", 3),
    ("vfs export", "", "$VFS --vault plain export /t exported", 1),
    ("restic restore", "", "restic -r restic restore latest --target restored", 1),
    ("vfs search (rare)", "", "$VFS --vault indexed search $WORD", 9),
    ("rg (rare)", "", "rg -uu -liw $WORD $TREE", 3),
    ("vfs search (common)", "", "$VFS --vault indexed search $COMMON_WORD", 9),
    ("rg (common)", "", "rg -uu -liw $COMMON_WORD $TREE", 3),
    ("vfs search (phrase)", "", "$VFS --vault indexed search $PHRASE", 9),
    ("vfs search (phrase, all)", "", "$VFS --vault indexed search -l --limit 0 $PHRASE", 9),
    ("rg (phrase)", "", "rg -uu -liw $PHRASE $TREE", 3),
];

pub const PAIRS: &[(&str, &str)] = &[
    ("vfs import --no-index", "restic backup"),
    ("vfs import --no-index", "borg create"),
    ("vfs import", "restic backup"),
    ("vfs import", "git add"),
    ("vfs import again", "git add again"),
    ("vfs export", "restic restore"),
    ("vfs search (rare)", "rg (rare)"),
    ("vfs search (common)", "rg (common)"),
    ("vfs search (phrase)", "rg (phrase)"),
    ("vfs search (phrase, all)", "rg (phrase)"),
];

pub const STORES: &[(&str, &str)] = &[
    ("vfs, without its index", "plain"),
    ("vfs's index", "indexed/index"),
    ("restic", "restic"),
    ("borg", "borg"),
    ("git", "git"),
];

/// `$BUCKET` is a new prefix in S3, and `$RESTIC_BUCKET` is another.
pub const PACK_STEPS: &[Step] = &[
    (
        "vfs import, in the engine",
        "$VFS init engine",
        "$VFS --vault engine import $TREE /t --no-index",
        1,
    ),
    (
        "vfs import, to packs",
        "$VFS init plain --contents plain/contents",
        "$VFS --vault plain import $TREE /t --no-index",
        1,
    ),
    ("restic backup", "restic -r restic init", "restic -r restic backup $TREE", 1),
    ("bupstash new-key", "bupstash init -r bupstash", "bupstash new-key -o key", 1),
    ("bupstash put", "", "bupstash put -q -r bupstash -k key --send-log log $TREE", 1),
    ("vfs export", "", "$VFS --vault plain export /t exported", 1),
    ("restic restore", "", "restic -r restic restore latest --target restored", 1),
    (
        "vfs import, to S3",
        "$VFS init s3 --contents $BUCKET",
        "$VFS --vault s3 import $TREE /t --no-index",
        1,
    ),
    (
        "restic backup, to S3",
        "restic -r $RESTIC_BUCKET init",
        "restic -r $RESTIC_BUCKET backup $TREE",
        1,
    ),
    ("vfs export, from S3", "", "$VFS --vault s3 export /t fetched", 1),
    (
        "restic restore, from S3",
        "",
        "restic -r $RESTIC_BUCKET restore latest --target restic-fetched",
        1,
    ),
];

pub const PACK_PAIRS: &[(&str, &str)] = &[
    ("vfs import, in the engine", "restic backup"),
    ("vfs import, to packs", "restic backup"),
    ("vfs import, to packs", "bupstash put"),
    ("vfs export", "restic restore"),
    ("vfs import, to S3", "restic backup, to S3"),
    ("vfs export, from S3", "restic restore, from S3"),
];

pub const PACK_STORES: &[(&str, &str)] = &[
    ("vfs, in the engine", "engine"),
    ("vfs, with packs", "plain"),
    ("restic", "restic"),
    ("bupstash", "bupstash"),
];

/// The plain vault has the index that an encrypted one must have. A search goes through a daemon, so that
/// it does not pay for unlocking.
pub const ENCRYPTED_STEPS: &[Step] = &[
    (
        "plain import --no-index",
        "$VFS init plain",
        "$VFS --vault plain import $TREE /t --no-index",
        1,
    ),
    (
        "encrypted import --no-index",
        "$VFS init sealed --encrypt",
        "$VFS --vault sealed import $TREE /t --no-index",
        1,
    ),
    ("restic backup", "restic -r restic init", "restic -r restic backup $TREE", 1),
    (
        "plain import",
        "$VFS init indexed --index tantivy",
        "$VFS --vault indexed import $TREE /t",
        1,
    ),
    ("encrypted import", "$VFS init both --encrypt", "$VFS --vault both import $TREE /t", 1),
    ("plain export", "", "$VFS --vault plain export /t exported", 1),
    ("encrypted export", "", "$VFS --vault sealed export /t opened", 1),
    ("restic restore", "", "restic -r restic restore latest --target restored", 1),
    ("plain open", "", "$VFS --vault plain branch ls", 9),
    ("encrypted open", "", "$VFS --vault sealed branch ls", 9),
    (
        "plain search (rare)",
        "$VFS --vault indexed daemon start",
        "$VFS --vault indexed search $WORD",
        15,
    ),
    (
        "encrypted search (rare)",
        "$VFS --vault both daemon start",
        "$VFS --vault both search $WORD",
        15,
    ),
    ("plain search (common)", "", "$VFS --vault indexed search $COMMON_WORD", 15),
    ("encrypted search (common)", "", "$VFS --vault both search $COMMON_WORD", 15),
    ("plain search (phrase, all)", "", "$VFS --vault indexed search -l --limit 0 $PHRASE", 9),
    ("encrypted search (phrase, all)", "", "$VFS --vault both search -l --limit 0 $PHRASE", 9),
    ("stop", "$VFS --vault indexed daemon stop", "$VFS --vault both daemon stop", 1),
];

pub const ENCRYPTED_PAIRS: &[(&str, &str)] = &[
    ("encrypted open", "plain open"),
    ("encrypted import --no-index", "plain import --no-index"),
    ("encrypted import", "plain import"),
    ("encrypted export", "plain export"),
    ("encrypted search (rare)", "plain search (rare)"),
    ("encrypted search (common)", "plain search (common)"),
    ("encrypted search (phrase, all)", "plain search (phrase, all)"),
    ("encrypted import --no-index", "restic backup"),
    ("encrypted import", "restic backup"),
    ("encrypted export", "restic restore"),
];

pub const ENCRYPTED_STORES: &[(&str, &str)] = &[
    ("plain", "plain"),
    ("encrypted", "sealed"),
    ("the plain index", "indexed/index"),
    ("the encrypted index", "both/index"),
    ("restic", "restic"),
];
