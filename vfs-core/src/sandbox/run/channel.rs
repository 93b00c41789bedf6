//! The messages between the process that starts a confined command and the sandbox. Sending allocates nothing.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

const MOUNTED: i32 = 0;
const FAILED: i32 = 1;
const ENDED: i32 = 2;

/// What the sandbox says.
pub(super) enum Message {
    /// The branch is mounted, and this is the FUSE device to serve.
    Mounted(OwnedFd),
    /// The plan's step with this index failed.
    Failed { step: usize, errno: Errno },
    /// `status` is as `waitpid` gives it.
    Ended { status: i32, timed_out: bool },
}

pub(super) fn send(channel: &UnixStream, message: &Message) -> Result<(), Errno> {
    let (numbers, device) = match message {
        Message::Mounted(device) => ([MOUNTED, 0, 0], Some([device.as_fd()])),
        Message::Failed { step, errno } => ([FAILED, *step as i32, errno.raw_os_error()], None),
        Message::Ended { status, timed_out } => ([ENDED, *status, (*timed_out).into()], None),
    };
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut attached = SendAncillaryBuffer::new(&mut space);
    device.iter().for_each(|device| _ = attached.push(SendAncillaryMessage::ScmRights(device)));
    let bytes = numbers.map(i32::to_ne_bytes);
    sendmsg(channel, &[IoSlice::new(bytes.as_flattened())], &mut attached, SendFlags::NOSIGNAL)
        .map(drop)
}

/// `None` once the sandbox has ended.
pub(super) fn receive(channel: &UnixStream) -> io::Result<Option<Message>> {
    let (mut bytes, mut space) =
        ([[0; 4]; 3], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let mut attached = RecvAncillaryBuffer::new(&mut space);
    let (mut buffers, flags) =
        ([IoSliceMut::new(bytes.as_flattened_mut())], RecvFlags::CMSG_CLOEXEC);
    match retry_on_intr(|| recvmsg(channel, &mut buffers, &mut attached, flags)) {
        Ok(received) if received.bytes == 12 => {}
        // The sandbox may have ended with a signal unread.
        Ok(_) | Err(Errno::CONNRESET) => return Ok(None),
        Err(errno) => return Err(errno.into()),
    }
    Ok(match bytes.map(i32::from_ne_bytes) {
        [FAILED, step, errno] => {
            Some(Message::Failed { step: step as usize, errno: Errno::from_raw_os_error(errno) })
        }
        [ENDED, status, timed_out] => Some(Message::Ended { status, timed_out: timed_out != 0 }),
        _ => attached.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut devices) => devices.next().map(Message::Mounted),
            _ => None,
        }),
    })
}

/// Asks the sandbox to send the command a signal.
pub(super) fn send_signal(channel: &UnixStream, number: u8) -> Result<usize, Errno> {
    rustix::net::send(channel, &[number], SendFlags::NOSIGNAL | SendFlags::DONTWAIT)
}
