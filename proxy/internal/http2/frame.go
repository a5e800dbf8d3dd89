// Package http2 is the framing, flow control and header compression of RFC 9113. It knows nothing of routes.
package http2

import (
	"encoding/binary"
	"fmt"
)

// Preface is what a client sends first.
const Preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

const (
	frameHeaderSize = 9
	// maxFrameSize is the protocol's default, which every peer takes. It is never raised in either direction.
	maxFrameSize  = 16 << 10
	defaultWindow = 65535
	// maxUint31 is the largest window and the largest stream id.
	maxUint31 = 1<<31 - 1
)

type frameType uint8

const (
	frameData frameType = iota
	frameHeaders
	framePriority
	frameReset
	frameSettings
	framePushPromise
	framePing
	frameGoAway
	frameWindowUpdate
	frameContinuation
)

const (
	flagEndStream  = 0x1
	flagAck        = 0x1
	flagEndHeaders = 0x4
	flagPadded     = 0x8
	flagPriority   = 0x20
)

const (
	settingEnablePush      = 0x2
	settingMaxStreams      = 0x3
	settingInitialWindow   = 0x4
	settingMaxFrameSize    = 0x5
	settingMaxHeaderList   = 0x6
	settingExtendedConnect = 0x8
)

// Code is the reason in a RST_STREAM or a GOAWAY.
type Code uint32

// The codes that are sent here.
const (
	NoError          Code = 0x0
	ProtocolError    Code = 0x1
	InternalError    Code = 0x2
	FlowControlError Code = 0x3
	StreamClosed     Code = 0x5
	FrameSizeError   Code = 0x6
	RefusedStream    Code = 0x7
	Cancel           Code = 0x8
	CompressionError Code = 0x9
	EnhanceYourCalm  Code = 0xb
)

// ConnError ends a connection with a GOAWAY, which has the reason as its debug data.
type ConnError struct {
	Code   Code
	Reason string
}

func (e *ConnError) Error() string { return fmt.Sprintf("HTTP/2 error %d: %s", e.Code, e.Reason) }

func protocolError(reason string) error { return &ConnError{ProtocolError, reason} }

// StreamError is the end of a stream by RST_STREAM.
type StreamError struct {
	Code   Code
	ByPeer bool
}

func (e StreamError) Error() string {
	if e.ByPeer {
		return fmt.Sprintf("the peer reset the HTTP/2 stream with code %d", e.Code)
	}
	return fmt.Sprintf("the HTTP/2 stream was reset with code %d", e.Code)
}

type frame struct {
	kind    frameType
	flags   uint8
	stream  uint32
	payload []byte
}

func (f *frame) has(flag uint8) bool { return f.flags&flag != 0 }

// parseFrame returns the first frame and its size, or a size of 0 if that is not whole.
func parseFrame(buffered []byte) (f frame, size int, err error) {
	if len(buffered) < frameHeaderSize {
		return f, 0, nil
	}
	length := int(binary.BigEndian.Uint32(buffered) >> 8)
	if length > maxFrameSize {
		return f, 0, &ConnError{FrameSizeError, "a frame is larger than 16 KB"}
	}
	size = frameHeaderSize + length
	if len(buffered) < size {
		return f, 0, nil
	}
	return frame{frameType(buffered[3]), buffered[4], uint31(buffered[5:]), buffered[frameHeaderSize:size]}, size, nil
}

// unpadded is the payload of a DATA or HEADERS frame without its padding.
func (f *frame) unpadded() ([]byte, error) {
	if !f.has(flagPadded) {
		return f.payload, nil
	}
	if len(f.payload) == 0 || int(f.payload[0]) >= len(f.payload) {
		return nil, protocolError("the padding is longer than its frame")
	}
	return f.payload[1 : len(f.payload)-int(f.payload[0])], nil
}

func uint31(b []byte) uint32 { return binary.BigEndian.Uint32(b) & maxUint31 }

func appendFrameHeader(dst []byte, kind frameType, flags uint8, stream uint32, length int) []byte {
	dst = append(dst, byte(length>>16), byte(length>>8), byte(length), byte(kind), flags)
	return binary.BigEndian.AppendUint32(dst, stream)
}
