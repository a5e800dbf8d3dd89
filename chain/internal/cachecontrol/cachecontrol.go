// Package cachecontrol keeps caches further out, which know nothing of our guards, from sharing a response.
package cachecontrol

import (
	"bytes"

	"sluice/chain"
)

// MakePrivate marks a response as being for its one caller.
func MakePrivate(header *chain.Header) {
	Unshare(header)
	for item := range header.Items("Cache-Control") {
		if chain.EqualFold(item, "private") || chain.EqualFold(item, "no-store") {
			return
		}
	}
	Append(header, []byte("private"))
}

// Unshare removes whatever invites a shared cache to store a response.
func Unshare(header *chain.Header) {
	header.DelFunc(func(name, _ []byte) bool { return speaksToCDN(name) })
	var room [128]byte
	kept, dropped := room[:0], false
	for item := range header.Items("Cache-Control") {
		if invitesSharing(item) {
			dropped = true
		} else {
			kept = appendItem(kept, item)
		}
	}
	if dropped && len(kept) == 0 {
		header.Del("Cache-Control")
	} else if dropped {
		header.Set("Cache-Control", kept)
	}
}

// Append adds a directive to Cache-Control, which is one line afterwards.
func Append(header *chain.Header, directive []byte) {
	var room [128]byte
	value := room[:0]
	for item := range header.Items("Cache-Control") {
		value = appendItem(value, item)
	}
	header.Set("Cache-Control", appendItem(value, directive))
}

func appendItem(list, item []byte) []byte {
	if len(list) > 0 {
		list = append(list, ", "...)
	}
	return append(list, item...)
}

// speaksToCDN is true of the fields that a CDN heeds in place of Cache-Control.
func speaksToCDN(name []byte) bool {
	const targeted = "-Cache-Control" // RFC 9213
	if len(name) > len(targeted) && chain.EqualFold(name[len(name)-len(targeted):], targeted) {
		return true
	}
	return chain.EqualFold(name, "Surrogate-Control") || chain.EqualFold(name, "Edge-Control") || chain.EqualFold(name, "X-Accel-Expires")
}

func invitesSharing(item []byte) bool {
	name, _, hasValue := bytes.Cut(item, []byte("="))
	name = bytes.TrimRight(name, " \t")
	unclosed := bytes.Count(item, []byte(`"`))%2 == 1             // it would swallow what follows
	partlyPrivate := hasValue && chain.EqualFold(name, "private") // it allows all but the fields that it names
	return unclosed || partlyPrivate || chain.EqualFold(name, "public") || chain.EqualFold(name, "s-maxage")
}
