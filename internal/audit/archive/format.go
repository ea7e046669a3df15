// Package archive reads and writes both streams of a log as one file of JSON Lines: a
// header, a line for each record, and a trailer. It checks only the syntax.
//
// This is a stored format, which docs/audit.md specifies. Every line has one valid
// encoding, so no byte of a record can change without changing the record.
package archive

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/keygrove/keygrove/events"
)

// Version is the version of the format that this release writes.
const Version = 1

// A Stream is one of a log's two streams.
type Stream string

// The streams, as an archive names them.
const (
	Membership Stream = "membership"
	Rekey      Stream = "rekey"
)

// In returns the stream's name in JetStream.
func (s Stream) In(ns events.Namespace) string {
	if s == Membership {
		return ns.MembershipStream()
	}
	return ns.RekeyStream()
}

// Ends are the last sequences that the server had given out in each stream.
type Ends struct {
	Membership uint64 `json:"membership"`
	Rekey      uint64 `json:"rekey"`
}

const (
	formatName = "keygrove-archive"
	// maxText keeps escapes from taking a line past MaxLine.
	maxText = 1 << 20
)

type header struct {
	Format    string           `json:"format"`
	Version   uint64           `json:"version"`
	Namespace events.Namespace `json:"namespace"`
}

// A line is a record, or the trailer if End is set.
type line struct {
	Stream        Stream    `json:"stream"`
	Seq           uint64    `json:"seq"`
	Time          time.Time `json:"time"`
	Subject       string    `json:"subject"`
	SubjectBase64 []byte    `json:"subject_base64"`
	Data          string    `json:"data"`
	DataBase64    []byte    `json:"data_base64"`
	End           *Ends     `json:"end"`
}

func (l *line) record() events.Record {
	return events.Record{Seq: l.Seq, Time: l.Time, Subject: l.Subject + string(l.SubjectBase64), Data: append(l.DataBase64, l.Data...)}
}

// Lines are encoded by hand, so that they do not depend on a JSON library's choices.

func appendHeader(b []byte, ns events.Namespace) []byte {
	return fmt.Appendf(b, `{"format":"%s","version":%d,"namespace":"%s"}`, formatName, Version, ns)
}

func appendTrailer(b []byte, ends Ends) []byte {
	return fmt.Appendf(b, `{"end":{"membership":%d,"rekey":%d}}`, ends.Membership, ends.Rekey)
}

func appendRecord(b []byte, s Stream, r events.Record) []byte {
	b = append(append(b, `{"stream":"`...), s...)
	b = strconv.AppendUint(append(b, `","seq":`...), r.Seq, 10)
	if s == Membership { // no hash covers the other stream's times
		hashed := time.Unix(0, r.Time.UnixNano()).UTC()
		b = append(hashed.AppendFormat(append(b, `,"time":"`...), time.RFC3339Nano), '"')
	}
	return append(appendField(appendField(b, "subject", []byte(r.Subject)), "data", r.Data), '}')
}

// appendField writes bytes as text if they are text, and otherwise in base64.
func appendField(b []byte, name string, value []byte) []byte {
	b = append(append(b, `,"`...), name...)
	if !isText(value) {
		return append(base64.StdEncoding.AppendEncode(append(b, `_base64":"`...), value), '"')
	}
	b = append(b, `":"`...)
	for _, c := range value {
		if escape := escapes[c]; escape != 0 {
			b = append(b, '\\', escape)
		} else {
			b = append(b, c)
		}
	}
	return append(b, '"')
}

var escapes = [256]byte{'"': '"', '\\': '\\', '\n': 'n', '\r': 'r', '\t': 't'}

func isText(value []byte) bool {
	return len(value) <= maxText && utf8.Valid(value) && !strings.ContainsFunc(string(value), func(r rune) bool {
		return unicode.IsControl(r) && escapes[byte(r)] == 0
	})
}
