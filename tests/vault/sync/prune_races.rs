//! A prune of a bucket that is cut, or that meets another machine's sync, at each of its requests.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use vfs_backends::objects::{Creation, Listing, ObjectError, ObjectKey, ObjectStore};
use vfs_backends::testing::objects::{Fault, Faulty};
use vfs_core::*;

use super::prune::{assert_remote_sound, holds, try_prune};
use super::site::*;
use super::stores::*;
use crate::assert_fails;
use crate::fixture::*;

type Hook = Arc<dyn Fn(u64) + Send + Sync>;

/// One machine's way to a bucket.
#[derive(Clone)]
struct Line {
    bucket: Faulty,
    /// Runs before each request, with the request's number.
    hook: Arc<Mutex<Option<Hook>>>,
    requests: Arc<AtomicU64>,
    ignores_conditions: Arc<AtomicBool>,
}

impl Line {
    fn to(bucket: &Faulty) -> Self {
        let (hook, requests, ignores_conditions) = Default::default();
        Self { bucket: bucket.clone(), hook, requests, ignores_conditions }
    }

    fn options(&self) -> VaultOptions {
        let line = self.clone();
        VaultOptions::new().open_contents_with(move |_, _| Ok(Arc::new(line.clone())))
    }

    /// Runs `work` with `hook` set, and also returns the number of its requests.
    fn during<T>(
        &self,
        hook: impl Fn(u64) + Send + Sync + 'static,
        work: impl FnOnce() -> T,
    ) -> (T, u64) {
        self.requests.store(0, SeqCst);
        *self.hook.lock().unwrap() = Some(Arc::new(hook));
        let outcome = work();
        *self.hook.lock().unwrap() = None;
        (outcome, self.requests.load(SeqCst))
    }

    fn request(&self) -> &Faulty {
        let (number, hook) =
            (self.requests.fetch_add(1, SeqCst), self.hook.lock().unwrap().clone());
        hook.inspect(|hook| hook(number + 1));
        &self.bucket
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bucket.fmt(f)
    }
}

impl ObjectStore for Line {
    fn name(&self) -> &str {
        self.bucket.name()
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<(), ObjectError> {
        self.request().put(key, bytes)
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation, ObjectError> {
        match self.ignores_conditions.load(SeqCst) {
            true => self.put(key, bytes).map(|()| Creation::Created),
            false => self.request().create(key, bytes),
        }
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>, ObjectError> {
        self.request().get(key)
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>, ObjectError> {
        self.request().get_range(key, range)
    }

    fn list(
        &self,
        prefix: &str,
        after: Option<&ObjectKey>,
        limit: usize,
    ) -> Result<Listing, ObjectError> {
        self.request().list(prefix, after, limit)
    }

    fn delete(&self, key: &ObjectKey) -> Result<(), ObjectError> {
        self.request().delete(key)
    }
}

/// ann has pruned a version that the bucket still has. bob has all that she pushed, and a commit to push.
struct Scene {
    bucket: Faulty,
    lines: [Line; 2],
    ann: Arc<Peer>,
    bob: Arc<Peer>,
    site: Site,
}

impl Scene {
    fn new() -> Self {
        let (site, bucket) = (Site::new(), new_bucket());
        let lines = [Line::to(&bucket), Line::to(&bucket)];
        let [ann, bob] = [("ann", &lines[0]), ("bob", &lines[1])]
            .map(|(name, line)| Arc::new(joined(&site, name, BUCKET, line.options())));
        // The object of the first push is kept as it is, and that of the second is not.
        ann.write("kept", "kept").unwrap();
        ann.send();
        ann.write("a", noise(1, 1000)).and_then(|_| ann.write("a", "new")).unwrap();
        ann.send();
        ann.free_space();
        bob.take();
        bob.write("b", "bob").unwrap();
        Self { bucket, lines, ann, bob, site }
    }

    fn objects(&self) -> Vec<u8> {
        let listed = self.bucket.list_all("").unwrap();
        listed.iter().flat_map(|it| self.bucket.get(&it.key).unwrap()).collect()
    }

    #[track_caller]
    fn assert_pruned_and_whole(&self) {
        assert!(!holds(&self.objects(), &noise(1, 1000)));
        let carl = joined(&self.site, "carl", BUCKET, in_bucket(&self.bucket));
        carl.take();
        assert_eq!(texts(&carl), ["/a=new", "/b=bob", "/kept=kept"]);
        assert_eq!(carl.versions("a"), ["pruned", "new"]);
        assert_remote_sound(&self.ann);
    }
}

#[test]
fn a_prune_that_is_cut_at_any_request_leaves_a_whole_remote_and_can_be_run_again() {
    for fault in [Fault::Error, Fault::LostReply] {
        for cut in 1.. {
            let scene = Scene::new();
            let bucket = scene.bucket.clone();
            let fail = move |number| {
                if number >= cut {
                    bucket.fail_at(1, if number == cut { fault } else { Fault::Error });
                }
            };
            let (outcome, requests) = scene.lines[0].during(fail, || try_prune(&scene.ann));
            scene.bucket.disarm();
            println!("{fault:?} at request {cut}: {outcome:?}");
            assert_remote_sound(&scene.bob);
            scene.bob.send();
            try_prune(&scene.ann).unwrap();
            scene.assert_pruned_and_whole();
            if requests < cut {
                break;
            }
        }
    }
}

/// Runs `inner` before each request of `outer` in turn. `line` is the position of the one that `outer` uses.
fn interleave(line: usize, outer: fn(&Peer, &Peer), inner: fn(&Peer, &Peer)) {
    for at in 1.. {
        println!("before request {at}");
        let scene = Scene::new();
        let (ann, bob) = (scene.ann.clone(), scene.bob.clone());
        let hook = move |number| {
            if number == at {
                inner(&ann, &bob);
            }
        };
        if scene.lines[line].during(hook, || outer(&scene.ann, &scene.bob)).1 < at {
            break;
        }
        scene.assert_pruned_and_whole();
    }
}

#[test]
fn a_push_at_any_request_of_a_prune_is_kept() {
    interleave(0, |ann, _| _ = try_prune(ann).unwrap(), |_, bob| _ = bob.send());
}

#[test]
fn a_prune_at_any_request_of_a_push_does_not_stop_it() {
    interleave(1, |_, bob| _ = bob.send(), |ann, _| _ = try_prune(ann).unwrap());
}

#[test]
fn of_two_prunes_at_once_neither_deletes_what_the_other_keeps() {
    let other = |_: &Peer, bob: &Peer| {
        bob.send();
        bob.free_space();
        try_prune(bob).unwrap();
    };
    interleave(0, |ann, _| _ = try_prune(ann).unwrap(), other);
}

#[test]
fn a_prune_at_any_request_of_a_first_pull_does_not_stop_it() {
    for at in 1.. {
        println!("before request {at}");
        let scene = Scene::new();
        let (line, ann) = (Line::to(&scene.bucket), scene.ann.clone());
        let carl = joined(&scene.site, "carl", BUCKET, line.options());
        let hook = move |number| {
            if number == at {
                try_prune(&ann).unwrap();
            }
        };
        let requests = line.during(hook, || carl.take()).1;
        assert_alike(&scene.ann, &carl);
        if requests < at {
            break;
        }
    }
}

#[test]
fn a_server_that_ignores_conditional_writes_is_refused() {
    let scene = Scene::new();
    let before = scene.objects();
    scene.lines.iter().for_each(|line| line.ignores_conditions.store(true, SeqCst));
    assert_fails!(scene.bob.try_send(), Error::Unsupported(_));
    assert_fails!(try_prune(&scene.ann), Error::Unsupported(_));
    assert!(scene.objects() == before);

    let line = Line::to(&new_bucket());
    line.ignores_conditions.store(true, SeqCst);
    let carl = scene.site.peer_with("carl", line.options());
    let error = carl.add_remote("origin", BUCKET, &RemoteOptions::new()).unwrap_err();
    assert!(error.to_string().contains("does not honour conditional writes"), "{error}");
    assert_eq!((line.list_all("").unwrap(), carl.remotes().unwrap()), (vec![], vec![]));
}
