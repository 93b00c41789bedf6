//! A file's bytes.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use hyper::{Method, StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use vfs_core::json::Object;
use vfs_core::{
    Branch, Error, ErrorCode, FileReader, Staged, Time, Vault, VaultPath, Version, View,
    WriteOptions,
};

use crate::http::call::{Call, transaction};
use crate::http::conditions::{self, Conditions, Current, entity_tag};
use crate::http::range::{self, Wanted};
use crate::http::refusal::{Refusal, Result};
use crate::http::reply::{PIECE, Reply};
use crate::http::route::{IDEMPOTENCY_KEY, Input, Kind, Output, Param, Route, VERSION, param};
use crate::http::service::Work;

const PATH: &str = "/api/v1/files/{path}";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
const IF_MATCH: Param =
    param("If-Match", Kind::Text, "Fails with 412 unless the file has one of these ETags.");
const IF_NONE_MATCH: Param =
    param("If-None-Match", Kind::Text, "ETags that the client has, or `*` for any file at all.");

pub(super) const ROUTES: &[Route] = &[
    Route {
        about: "Read a file, which is sent with its own media type. Its ETag is its SHA-256 in quotes.",
        own_params: &[
            VERSION,
            param("download", Kind::Flag, "Makes a browser save the file, and not show it."),
        ],
        headers: &[
            param("Range", Kind::Text, "One range of bytes, which is answered with 206."),
            param("If-Range", Kind::Text, "Sends the whole file unless it still has this ETag."),
            IF_MATCH,
            IF_NONE_MATCH,
        ],
        statuses: &[200, 206, 304],
        ..Route::get("readFile", PATH, Output::Other("application/octet-stream"), read)
    },
    Route {
        about: "Create a file (201), with any missing directories above it, or replace its content (200).",
        method: "PUT",
        own_params: &[
            param("append", Kind::Flag, "Adds to the end of the file."),
            param(
                "modified",
                Kind::Text,
                "The file's modification time, in RFC 3339. The default is now.",
            ),
        ],
        headers: &[IF_MATCH, IF_NONE_MATCH, IDEMPOTENCY_KEY],
        input: Input::Bytes,
        statuses: &[200, 201],
        work: Work::Write,
        ..Route::get("writeFile", PATH, Output::Json("Written"), write)
    },
    Route {
        about: "Move an entry to the trash.",
        method: "DELETE",
        own_params: &[param(
            "recursive",
            Kind::Flag,
            "Also removes a directory that is not empty.",
        )],
        headers: &[IF_MATCH, IF_NONE_MATCH, IDEMPOTENCY_KEY],
        work: Work::Write,
        ..Route::get("removeFile", PATH, Output::Json("Receipt"), remove)
    },
    Route {
        about: "Read the text that search sees in a file. A form feed starts each page after the first.",
        own_params: &[VERSION],
        work: Work::Scan,
        ..Route::get("readText", "/api/v1/text/{path}", Output::Json("Text"), text)
    },
];

fn read(call: &mut Call) -> Result {
    let (view, path, headers) = (call.view()?, call.path()?, &call.request.headers);
    let mut file = match call.query.number("version")? {
        Some(number) => view.open_version(&path, Version::new(number))?,
        None => view.open(&path)?,
    };
    let (hash, size) = (file.hash(), file.size());
    if Conditions::of(headers)?.has_already(&path, Current::Content(hash))? {
        return Ok(Reply::empty(StatusCode::NOT_MODIFIED).header(header::ETAG, entity_tag(hash)));
    }
    let asked = headers.get(header::RANGE).and_then(|range| range.to_str().ok());
    let asked = asked
        .filter(|_| call.request.method == Method::GET && conditions::allows_range(headers, hash));
    let part = match asked.map_or(Wanted::Whole, |asked| range::wanted(asked, size)) {
        Wanted::Whole => None,
        Wanted::Part(part) => Some(part),
        Wanted::Unsatisfiable => {
            let refusal =
                Refusal::invalid(format!("{path} has {size} bytes, and the range is outside them"));
            let refusal = refusal.status(StatusCode::RANGE_NOT_SATISFIABLE);
            return Err(refusal.header(header::CONTENT_RANGE, format!("bytes */{size}")));
        }
    };
    let media_type = media_type(&mut file)?;
    let span = part.clone().unwrap_or(0..size);
    file.seek(SeekFrom::Start(span.start))?;
    let mut reply = body(&media_type, file, span.end - span.start)?
        .header(header::ETAG, entity_tag(hash))
        .header(header::ACCEPT_RANGES, "bytes");
    if let Some(part) = part {
        let range = format!("bytes {}-{}/{size}", part.start, part.end - 1);
        reply = reply.status(StatusCode::PARTIAL_CONTENT).header(header::CONTENT_RANGE, range);
    }
    // Browsers refuse to start their PDF viewer in a sandbox. The viewer has an origin of its own.
    if media_type == "application/pdf" {
        reply = reply
            .header(header::CONTENT_SECURITY_POLICY, "script-src 'none'; frame-ancestors 'self'");
    }
    Ok(if call.query.flag("download")? {
        as_download(reply, path.name().unwrap_or_default())
    } else {
        reply
    })
}

fn media_type(file: &mut FileReader) -> Result<String> {
    let media_type = file.content_type()?;
    let is_utf8 =
        |head: &[u8]| str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    Ok(if media_type.starts_with("text/") && is_utf8(file.fill_buf()?) {
        media_type + "; charset=utf-8"
    } else {
        media_type
    })
}

fn body(media_type: &str, file: FileReader, len: u64) -> Result {
    let mut source = file.take(len);
    let reply = if len <= PIECE as u64 {
        let mut bytes = vec![0; len as usize];
        source.read_exact(&mut bytes)?;
        Reply::bytes(media_type, bytes)
    } else {
        Reply::stream(media_type, Work::Transfer, move |out| io::copy(&mut source, out).map(drop))
    };
    Ok(reply.header(header::CONTENT_LENGTH, len.to_string()))
}

pub(super) fn as_download(reply: Reply, name: &[u8]) -> Reply {
    let name = String::from_utf8_lossy(name);
    let encoded = percent_encode(name.as_bytes(), ESCAPED);
    let plain =
        name.replace(|it: char| !(it.is_ascii_alphanumeric() || " .-_()".contains(it)), "_");
    reply.header(
        header::CONTENT_DISPOSITION,
        format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded}"),
    )
}

fn write(call: &mut Call) -> Result {
    let (vault, path) = (call.writer()?, call.path()?);
    if call.rest.ends_with(b"/") {
        return Err(Refusal::invalid("the path ends with a slash: add the file's name"));
    } else if call.request.headers.contains_key(header::CONTENT_RANGE) {
        return Err(Refusal::invalid(
            "a PUT replaces the whole file, so it takes no Content-Range",
        ));
    }
    let conditions = Conditions::of(&call.request.headers)?;
    let options = WriteOptions::new().append(call.query.flag("append")?);
    let modified = call.query.text("modified")?.map(parse_time).transpose()?;
    let options = modified.into_iter().fold(options, WriteOptions::modified);
    let check = |view: &View| match current(view, &path)? {
        Current::Directory => Err(Error::IsADirectory(path.clone()).into()),
        current => {
            conditions.allow_change(&path, current).map(|()| matches!(current, Current::Nothing))
        }
    };
    let (whole, is_in_source) =
        (call.upload.whole(), matches!(vault.path_in_source(&path), Ok(Some(_))));
    // Refuse before a long upload, if that is certain. A retry is judged as its first attempt was.
    if whole.is_none() && !call.may_be_a_retry() {
        check(&vault.view()?)?;
    }
    let staged = whole.is_none().then(|| stage(call, &vault, &path)).transpose()?;
    let ((entry, is_new), receipt) = transaction(&vault, |tx| {
        let is_new = check(tx)?;
        match staged {
            Some(staged) => tx.write_staged(&path, staged, &options)?,
            None => tx.write_with(&path, whole.unwrap_or_default(), &options)?,
        }
        Ok((tx.stat(&path)?, is_new))
    })?;
    // A retry's times are not those that were stored.
    let stored = receipt
        .seq
        .filter(|_| receipt.repeated)
        .and_then(|seq| vault.at(seq).and_then(|then| then.stat(&path)).ok());
    let entry = stored.unwrap_or(entry);
    let reply =
        Reply::json(Object::new().entry(&entry).receipt(receipt).field("in_source", is_in_source));
    let reply = entry
        .hash
        .into_iter()
        .fold(reply, |reply, hash| reply.header(header::ETAG, entity_tag(hash)));
    Ok(reply.status(if is_new { StatusCode::CREATED } else { StatusCode::OK }))
}

/// Stores a large body. It stops at the branch's quota, so that a client cannot fill the disk with
/// uploads that would never be committed.
fn stage(call: &mut Call, vault: &Vault, path: &VaultPath) -> Result<Staged> {
    let view = vault.view()?;
    let Branch { quota, usage, name, .. } = view.branch_named(vault.branch())?;
    let replaced = view.stat(path).map_or(0, |entry| entry.size);
    let room = quota
        .bytes
        .map_or(u64::MAX, |limit| limit.saturating_sub(usage.bytes).saturating_add(replaced));
    let staged = call.upload.read_with(|body| vault.stage(body.take(room.saturating_add(1))))?;
    if staged.size() > room {
        let problem =
            format!("{path}: the quota of the branch `{name}` leaves room for only {room} bytes");
        return Err(Refusal::about(path, ErrorCode::QuotaExceeded, problem));
    }
    Ok(staged)
}

fn parse_time(text: &str) -> Result<Time> {
    let time: jiff::Timestamp = text
        .parse()
        .map_err(|_| Refusal::invalid(format!("`{text}` is not a time in RFC 3339")))?;
    let nanos = time.as_nanosecond();
    Ok(Time::new(nanos.div_euclid(1_000_000_000) as i64, nanos.rem_euclid(1_000_000_000) as u32))
}

fn remove(call: &mut Call) -> Result {
    let (path, is_recursive) = (call.path()?, call.query.flag("recursive")?);
    let (conditions, must_be_dir) =
        (Conditions::of(&call.request.headers)?, call.rest.ends_with(b"/"));
    let ((), receipt) = transaction(&call.writer()?, |tx| {
        if !tx.stat(&path)?.is_dir() && must_be_dir {
            return Err(Error::NotADirectory(path).into());
        }
        conditions.allow_change(&path, current(tx, &path)?)?;
        Ok(if is_recursive { tx.remove_all(&path) } else { tx.remove(&path) }?)
    })?;
    Ok(Reply::json(Object::new().receipt(receipt)))
}

fn current(view: &View, path: &VaultPath) -> Result<Current> {
    match view.stat(path) {
        Err(Error::NotFound(_)) => Ok(Current::Nothing),
        entry => Ok(entry?.hash.map_or(Current::Directory, Current::Content)),
    }
}

fn text(call: &mut Call) -> Result {
    let (view, path) = (call.view()?, call.path()?);
    let text = match call.query.number("version")? {
        Some(number) => view.text_of_version(&path, Version::new(number))?,
        None => view.text(&path)?,
    };
    let reply = Object::new().path(&path).field("text", text.as_str());
    let reply = reply.field("reason", text.gap().map(|gap| gap.reason.name()));
    Ok(Reply::json(reply.field("detail", text.gap().map(|gap| &gap.detail))))
}
