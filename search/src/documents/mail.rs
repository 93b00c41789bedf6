//! Mail: one message, or a mailbox in the mbox format.

use mail_parser::{
    Header, HeaderValue, Message, MessageParser, MessagePart, MimeHeaders, PartType,
};
use memchr::memmem;

use super::{Format, Outcome};
use crate::readers::Extraction;
use crate::{Gap, Reason, SNIFF_LEN, TextBuilder, decode};

/// Tells mail from other text by the names in its first block of headers.
pub(super) fn format_of(head: &[u8]) -> Option<Format> {
    let head = message_in(head);
    let mut lines =
        head.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
    let is_mailbox = head.starts_with(b"From ") && lines.next().is_some();
    let (mut has_mime, mut usual) = (false, 0);
    for line in lines.take_while(|line| !line.trim_ascii().is_empty()) {
        if line.starts_with(b" ") || line.starts_with(b"\t") {
            continue;
        }
        let name =
            &line[..line.iter().position(|&byte| !byte.is_ascii_graphic() || byte == b':')?];
        if line[name.len()] != b':' {
            return None;
        }
        match &name.to_ascii_lowercase()[..] {
            b"content-transfer-encoding" | b"mime-version" => has_mime = true,
            b"from" | b"to" | b"subject" | b"date" | b"message-id" | b"received"
            | b"return-path" | b"delivered-to" | b"content-type" => usual += 1,
            _ => {}
        }
    }
    let format = if is_mailbox { Format::Mailbox } else { Format::Mail };
    (has_mime || usual + usize::from(is_mailbox) >= 2).then_some(format)
}

/// Leaves out a byte-order mark. Apple Mail puts a line with the message's length before it, and
/// its own data after it.
fn message_in(bytes: &[u8]) -> &[u8] {
    let bytes = super::without_mark(bytes);
    let (digits, rest) =
        bytes.split_at(bytes.iter().take(12).take_while(|it| it.is_ascii_digit()).count());
    let len = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    match len.filter(|_| rest.iter().find(|byte| **byte != b' ') == Some(&b'\n')) {
        Some(len) => rest.trim_ascii_start().get(..len).unwrap_or(rest.trim_ascii_start()),
        None => bytes,
    }
}

pub(super) fn read_mailbox(
    bytes: &[u8],
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) -> Outcome {
    // A sentence can start with `From` too, but no headers follow it.
    let starts_message =
        |&at: &usize| format_of(&bytes[at..bytes.len().min(at + SNIFF_LEN)]).is_some();
    let starts = memmem::find_iter(bytes, b"\nFrom ").map(|at| at + 1).filter(starts_message);
    let mut start = 0;
    for (number, end) in (1..).zip(starts.chain([bytes.len()])) {
        if end - start == bytes.len() {
            return read_message(bytes, extraction, out);
        }
        let mut inner = TextBuilder::new();
        let read = read_message(&bytes[start..end], extraction, &mut inner);
        let (name, inner) = (format!("message {number}"), inner.finish());
        out.append(Some(&name), &inner);
        for gap in read.err().iter().chain(inner.gap()) {
            out.note(Gap::new(gap.reason, format_args!("{name}: {gap}")));
        }
        if out.is_full() {
            break;
        }
        start = end;
    }
    Ok(())
}

pub(super) fn read_message(
    bytes: &[u8],
    extraction: &Extraction<'_>,
    out: &mut TextBuilder,
) -> Outcome {
    let mut raw = message_in(bytes);
    if raw.starts_with(b"From ") {
        raw = raw.splitn(2, |&byte| byte == b'\n').nth(1).unwrap_or_default();
    }
    let message = MessageParser::new().parse(raw);
    if let Some(text) = str::from_utf8(bytes).ok().filter(|_| message.as_ref().is_none_or(is_plain))
    {
        // It is kept line for line, since it may be a patch, or no mail at all.
        let (offset, mut copied) = (raw.as_ptr().addr().saturating_sub(bytes.as_ptr().addr()), 0);
        for header in message.iter().flat_map(Message::headers).filter(|it| is_encoded(it, raw)) {
            let (start, written) = (offset + header.offset_start as usize, written(header, raw));
            let end = start + written.len();
            if let Some(before) = text.get(copied..start).filter(|_| text.is_char_boundary(end)) {
                let endings = "\n".repeat(memchr::memchr_iter(b'\n', written).count());
                out.push(&format!("{before} {}{endings}", header_value(header, raw)));
                copied = end;
            }
        }
        out.push(&text[copied..]);
        return Ok(());
    }
    let message = message.ok_or_else(|| Gap::broken("its headers cannot be read"))?;
    if !has_open_part(&message) {
        add(&message, extraction, out);
        return Ok(());
    }
    // The parser does not decode a part that no boundary ends, so the open parts are closed for it.
    let boundaries =
        message.parts.iter().rev().filter_map(|it| it.content_type()?.attribute("boundary"));
    let closed =
        [raw, boundaries.map(|it| format!("\n--{it}--\n")).collect::<String>().as_bytes()].concat();
    let repaired = MessageParser::new().parse(&closed).filter(|message| !has_open_part(message));
    add(repaired.as_ref().unwrap_or(&message), extraction, out);
    repaired.map(drop).ok_or_else(|| Gap::broken("a part of it is cut short or wrongly encoded"))
}

/// Whether the body is text that needs no decoding.
fn is_plain(message: &Message<'_>) -> bool {
    let root = message.root_part();
    let encoding = root.content_transfer_encoding();
    encoding.is_none_or(|name| name.to_ascii_lowercase().ends_with("bit"))
        && (root.content_type().is_none() || root.is_content_type("text", "plain"))
        && memmem::find(&message.raw_message, b"\x1b$").is_none()
        && !has_parameter(root, "charset", "utf-7")
        && !has_parameter(root, "delsp", "yes")
}

fn has_parameter(part: &MessagePart<'_>, name: &str, value: &str) -> bool {
    part.content_type()
        .and_then(|it| it.attribute(name))
        .is_some_and(|it| it.eq_ignore_ascii_case(value))
}

/// Joins the lines of `format=flowed` text (RFC 3676): one that ends in a space goes on in the next
/// that is quoted as deeply. With `deletes_space`, the break may be inside a word.
fn unflow(text: &str, deletes_space: bool) -> String {
    let (mut joined, mut open) = (String::with_capacity(text.len()), None);
    for line in text.lines() {
        let unquoted = line.trim_start_matches('>');
        let depth = line.len() - unquoted.len();
        let content = unquoted.strip_prefix(' ').unwrap_or(unquoted);
        if open == Some(depth) && content != "-- " {
            joined.truncate(joined.len() - usize::from(deletes_space));
            joined.push_str(content);
        } else {
            joined.extend((!joined.is_empty()).then_some('\n'));
            joined.push_str(if depth > 0 { line } else { content });
        }
        open = (content.ends_with(' ') && content != "-- ").then_some(depth);
    }
    joined
}

fn has_open_part(message: &Message<'_>) -> bool {
    message.parts.iter().any(|part| part.is_encoding_problem)
}

/// A header's value as it is written in `raw`.
fn written<'r>(header: &Header<'_>, raw: &'r [u8]) -> &'r [u8] {
    raw.get(header.offset_start as usize..header.offset_end as usize).unwrap_or_default()
}

fn is_encoded(header: &Header<'_>, raw: &[u8]) -> bool {
    memmem::find(written(header, raw), b"=?").is_some()
}

fn add(message: &Message<'_>, extraction: &Extraction<'_>, out: &mut TextBuilder) {
    message.headers().iter().for_each(|header| add_header(header, &message.raw_message, out));
    for (number, part) in (1..).zip(&message.parts) {
        let name = part.attachment_name();
        let is_sealed = part.is_content_type("multipart", "encrypted")
            || ["pkcs7-mime", "x-pkcs7-mime"]
                .iter()
                .any(|it| part.is_content_type("application", it));
        if is_sealed {
            out.note(Gap::new(Reason::Locked, "it is sealed with PGP or S/MIME"));
        }
        match (&part.body, name) {
            (PartType::Multipart(_), _) => {}
            (PartType::Message(inner), _) => add(inner, extraction, out),
            (PartType::Text(text) | PartType::Html(text), None) => {
                // With no charset named, the parser takes the bytes for UTF-8.
                let raw =
                    message.raw_message.get(part.offset_body as usize..part.offset_end as usize);
                let is_misread = text.contains('\u{FFFD}')
                    && part.content_transfer_encoding().is_none_or(|it| it.ends_with("bit"));
                let guessed = raw.filter(|_| is_misread).and_then(decode);
                out.start_properties();
                let text = guessed.as_ref().unwrap_or(text);
                match part.body {
                    PartType::Html(_) => out.push_html(text),
                    _ if has_parameter(part, "format", "flowed") => {
                        out.push_line(&unflow(text, has_parameter(part, "delsp", "yes")));
                    }
                    _ => out.push_line(text),
                }
            }
            _ => {
                let name = name.map_or_else(|| format!("part {number}"), str::to_owned);
                extraction.member(&name, part.len() as u64, &mut part.contents(), out);
            }
        }
    }
}

fn add_header(header: &Header<'_>, raw: &[u8], out: &mut TextBuilder) {
    let (name, written) = (header.name.as_str(), written(header, raw));
    // Signatures and the notes of spam filters are long runs of base64.
    let is_noise = written.len() > 300 && name.to_ascii_lowercase().contains("signature")
        || written.len() > 512 && name.starts_with(['X', 'x', 'A']);
    if !is_noise {
        out.push_line(&format!("{name}: {}", header_value(header, raw)));
    }
}

/// A header's value, decoded and on one line.
fn header_value(header: &Header<'_>, raw: &[u8]) -> String {
    let written = written(header, raw);
    let value = match &header.value {
        _ if !is_encoded(header, raw) => decode(written).unwrap_or_default().into_owned(),
        HeaderValue::Address(addresses) => {
            let shown = addresses.iter().map(|it| {
                format!("{} <{}>", it.name().unwrap_or_default(), it.address().unwrap_or_default())
            });
            shown.collect::<Vec<_>>().join(", ")
        }
        HeaderValue::Text(text) => text.to_string(),
        HeaderValue::TextList(texts) => texts.join(", "),
        _ => String::from_utf8_lossy(written).into_owned(),
    };
    value.split_whitespace().collect::<Vec<_>>().join(" ")
}
