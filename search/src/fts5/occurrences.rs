//! The SQL function `occurrences(table)`: how often the query's phrase is in the current row.
//!
//! FTS5's own `bm25()` looks up every row's length and builds a table of every occurrence, which
//! takes several times as long as the search.

#![expect(unsafe_code, reason = "rusqlite does not wrap FTS5's extension interface")]

use std::ffi::c_int;
use std::ptr;

use rusqlite::{Connection, ffi};

pub(super) fn register(connection: &Connection) -> rusqlite::Result<()> {
    let mut api: *mut ffi::fts5_api = ptr::null_mut();
    let mut statement = ptr::null_mut();
    // SAFETY: the handle is open and this thread has it to itself. `api` outlives the statement
    // that writes to it, and what it then points to lives as long as the connection.
    let code = unsafe {
        let sql = c"SELECT fts5(?1)".as_ptr();
        let mut code =
            ffi::sqlite3_prepare_v2(connection.handle(), sql, -1, &mut statement, ptr::null_mut());
        if code == ffi::SQLITE_OK {
            let slot = (&raw mut api).cast();
            ffi::sqlite3_bind_pointer(statement, 1, slot, c"fts5_api_ptr".as_ptr(), None);
            ffi::sqlite3_step(statement);
            code = ffi::sqlite3_finalize(statement);
        }
        match api.as_ref().and_then(|api| api.xCreateFunction) {
            Some(create) => {
                create(api, c"occurrences".as_ptr(), ptr::null_mut(), Some(occurrences), None)
            }
            None if code == ffi::SQLITE_OK => ffi::SQLITE_MISUSE,
            None => code,
        }
    };
    match code {
        ffi::SQLITE_OK => Ok(()),
        _ => Err(rusqlite::Error::SqliteFailure(ffi::Error::new(code), None)),
    }
}

unsafe extern "C" fn occurrences(
    api: *const ffi::Fts5ExtensionApi,
    row: *mut ffi::Fts5Context,
    result: *mut ffi::sqlite3_context,
    _: c_int,
    _: *mut *mut ffi::sqlite3_value,
) {
    let mut cursor = ffi::Fts5PhraseIter { a: ptr::null(), b: ptr::null() };
    let (mut column, mut offset, mut count) = (0, 0, 0);
    // SAFETY: FTS5 passes pointers that are valid for this call, and the cursor is advanced only
    // after it was set up and before it reports its end.
    unsafe {
        let (Some(first), Some(next)) = ((*api).xPhraseFirst, (*api).xPhraseNext) else {
            return ffi::sqlite3_result_error_code(result, ffi::SQLITE_MISUSE);
        };
        let code = first(row, 0, &mut cursor, &mut column, &mut offset);
        if code != ffi::SQLITE_OK {
            return ffi::sqlite3_result_error_code(result, code);
        }
        while column >= 0 {
            count += 1;
            next(row, &mut cursor, &mut column, &mut offset);
        }
        ffi::sqlite3_result_int64(result, count);
    }
}
