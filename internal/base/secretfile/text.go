package secretfile

import (
	"bytes"
	"encoding/binary"
	"unicode"
	"unicode/utf8"
)

// Normalize undoes what editors and shells do to a key's text. It returns a copy in UTF-8
// without byte-order marks, in which each line ends in one "\n" and has no space at
// either end. UTF-16 and UTF-32 are recognised with or without a mark.
func Normalize(data []byte) []byte {
	data = toUTF8(data)
	defer clear(data)
	text := make([]byte, 0, len(data)+1)
	for line := range bytes.Lines(data) {
		// A lone carriage return ends a line too.
		for part := range bytes.SplitSeq(bytes.TrimRight(line, "\r\n"), []byte("\r")) {
			text = append(append(text, bytes.TrimFunc(part, invisible)...), '\n')
		}
	}
	return text
}

// invisible matches byte-order marks, zero-width spaces, NUL, and the Ctrl-Z of DOS.
func invisible(r rune) bool {
	return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Cf, r)
}

// toUTF8 always returns a copy. UTF-16 and UTF-32 are told from the first character,
// which is a byte-order mark or ASCII. Surrogate pairs are not joined: no key has one.
func toUTF8(data []byte) []byte {
	for _, encoding := range []struct {
		width int
		first func([]byte) uint32
	}{
		{4, binary.LittleEndian.Uint32},
		{4, binary.BigEndian.Uint32},
		{2, func(b []byte) uint32 { return uint32(binary.LittleEndian.Uint16(b)) }},
		{2, func(b []byte) uint32 { return uint32(binary.BigEndian.Uint16(b)) }},
	} {
		if len(data) < encoding.width {
			continue
		}
		if r := encoding.first(data); r != '\ufeff' && r >= utf8.RuneSelf {
			continue
		}
		text := make([]byte, 0, len(data))
		for ; len(data) >= encoding.width; data = data[encoding.width:] {
			text = utf8.AppendRune(text, rune(min(encoding.first(data), unicode.MaxRune)))
		}
		return text
	}
	return bytes.Clone(data)
}
