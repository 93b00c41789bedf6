//! Keeping SQLite's temporary files beside the index.
//!
//! `VACUUM` copies the whole index to a temporary file, and a large merge journals its pages in
//! another. SQLite puts these in `TMPDIR`, which may be small and is no place for the words of
//! private files. Its setting for that directory applies to the whole process. So the writer gets
//! its own VFS (SQLite's layer over the file system), which differs from the default only in where
//! it puts temporary files.

#![expect(unsafe_code, reason = "rusqlite does not wrap SQLite's VFS interface")]

use std::ffi::{CStr, CString, c_char, c_int};
use std::io;
use std::path::Path;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rusqlite::ffi;

use super::database;
use crate::Result;

/// The name of every temporary file. SQLite unlinks each as soon as it has opened it, so one name
/// is enough.
const FILE: &str = "fts5.tmp";

/// A registered VFS. It must outlive every connection that uses it.
pub(super) struct TempFiles(NonNull<Vfs>);

#[repr(C)]
struct Vfs {
    /// This must be the first field, so that SQLite's pointer to it can be cast to the whole
    /// struct.
    methods: ffi::sqlite3_vfs,
    usual: *mut ffi::sqlite3_vfs,
    name: CString,
    temp_path: CString,
}

// SAFETY: after registration only SQLite changes the struct, under a mutex of its own.
unsafe impl Send for TempFiles {}

impl TempFiles {
    /// Registers a VFS that puts temporary files in `dir`. The caller must hold the index's write
    /// lock.
    pub(super) fn in_dir(dir: &Path) -> Result<Self> {
        static REGISTERED: AtomicU64 = AtomicU64::new(0);
        database::remove_if_present(&dir.join(FILE))?;
        let c_string = |bytes: Vec<u8>| CString::new(bytes).map_err(io::Error::from);
        let temp_path = c_string(dir.join(FILE).into_os_string().into_encoded_bytes())?;
        let name = c_string(format!("vfs-index-{}", REGISTERED.fetch_add(1, Relaxed)).into())?;
        let usual_name = if cfg!(windows) { c"win32" } else { c"unix" };
        // SAFETY: a built-in VFS lives as long as the process, and its methods, which are copied
        // without its link to the next, never change. The new one stays in place until `drop`.
        unsafe {
            let usual = ffi::sqlite3_vfs_find(usual_name.as_ptr());
            if usual.is_null() {
                return Err(io::Error::other("SQLite cannot reach the file system").into());
            }
            let methods = ffi::sqlite3_vfs {
                pNext: std::ptr::null_mut(),
                zName: name.as_ptr(),
                xOpen: Some(open),
                ..*usual
            };
            let vfs = NonNull::from(Box::leak(Box::new(Vfs { methods, usual, name, temp_path })));
            // Registering fails only if SQLite could not initialize, which opening a connection
            // then reports.
            ffi::sqlite3_vfs_register(vfs.as_ptr().cast(), 0);
            Ok(Self(vfs))
        }
    }

    /// The name of the VFS, to pass when opening a connection.
    pub(super) fn vfs_name(&self) -> &CStr {
        // SAFETY: the struct lives until `drop`, and nothing changes this field.
        unsafe { &(*self.0.as_ptr()).name }
    }
}

impl Drop for TempFiles {
    fn drop(&mut self) {
        // SAFETY: the pointer is that of a leaked box, and no connection uses it any longer.
        unsafe {
            ffi::sqlite3_vfs_unregister(self.0.as_ptr().cast());
            drop(Box::from_raw(self.0.as_ptr()));
        }
    }
}

/// The VFS's `xOpen`. SQLite asks for a temporary file by passing a null path.
unsafe extern "C" fn open(
    vfs: *mut ffi::sqlite3_vfs,
    path: *const c_char,
    file: *mut ffi::sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    let vfs = vfs.cast::<Vfs>();
    // SAFETY: this function is only in a `Vfs`, which outlives the file and so keeps its path valid.
    // The path has no URI parameters after it, and the flags do not say that it has.
    unsafe {
        let (path, flags) = match path.is_null() {
            true => ((*vfs).temp_path.as_ptr(), flags & !ffi::SQLITE_OPEN_URI),
            false => (path, flags),
        };
        let usual = (*vfs).usual;
        (*usual).xOpen.map_or(ffi::SQLITE_MISUSE, |open| open(usual, path, file, flags, granted))
    }
}
