package http1

import (
	"bytes"
	"errors"

	"sluice/chain"
)

var errLooseFraming = errors.New("a Content-Length, Transfer-Encoding or Connection is folded, or has a space before its colon")

// addResponseFields fills an empty header. Only fields that fail the strict reading are repaired.
func addResponseFields(header *chain.Header, fields []byte) error {
	if header.AddLines(fields) {
		return nil
	}
	header.Clear()
	repaired, err := repairFields(fields)
	if err == nil && !header.AddLines(repaired) {
		return errBadField
	}
	return err
}

// repairFields rewrites a response's fields as RFC 9112 asks of a proxy: a folded line is joined to the
// one before it, and spaces before a colon are removed. It refuses to repair a field that frames the
// message, since the upstream may have meant it the other way. Other faults are left for AddLines to find.
func repairFields(fields []byte) ([]byte, error) {
	repaired := make([]byte, 0, len(fields))
	var name []byte // of the field that a folded line belongs to
	for line := range bytes.Lines(fields) {
		text, whole := bytes.CutSuffix(line, []byte("\r\n"))
		if !whole {
			return nil, errBadField
		}
		if unfolded := bytes.TrimLeft(text, " \t"); len(unfolded) < len(text) {
			if name == nil {
				return nil, errBadField
			}
			hidden, _, _ := bytes.Cut(unfolded, []byte(":"))
			if isFraming(name) || isFraming(bytes.TrimRight(hidden, " \t")) {
				return nil, errLooseFraming
			}
			repaired = bytes.TrimRight(repaired[:len(repaired)-len("\r\n")], " \t")
			repaired = append(repaired, ' ')
			repaired = append(repaired, line[len(text)-len(unfolded):]...)
			continue
		}
		colon := bytes.IndexByte(text, ':')
		if colon <= 0 {
			return nil, errBadField
		}
		name = bytes.TrimRight(text[:colon], " \t")
		if len(name) < colon && isFraming(name) {
			return nil, errLooseFraming
		}
		repaired = append(repaired, name...)
		repaired = append(repaired, line[colon:]...)
	}
	return repaired, nil
}

func isFraming(name []byte) bool {
	return chain.EqualFold(name, "Content-Length") || chain.EqualFold(name, "Transfer-Encoding") || chain.EqualFold(name, "Connection")
}
