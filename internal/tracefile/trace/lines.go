package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	byteOrderMark = "\ufeff"
	encodingHint  = "name the file's encoding with --encoding, such as windows-1252, windows-1251 or shift_jis"
)

// lines yields a file's lines as UTF-8, whatever its encoding and line ends.
type lines struct {
	scanner *bufio.Scanner
	source  *errorKeeper
	notes   *notes
	number  int
	text    string

	decoded    bool // a decoder stands before the scanner, and marks bad bytes with U+FFFD
	noGuessing bool
	// The first line seen in each encoding. A file with both could spell one
	// member in two ways.
	firstUTF8, firstLegacy int
}

func newLines(file *bufio.Reader, o Options, notes *notes) *lines {
	l := &lines{source: &errorKeeper{Reader: file}, notes: notes, noGuessing: o.NoGuessing}
	start, _ := file.Peek(4)
	if bytes.HasPrefix(start, []byte(byteOrderMark)) || o.encoding == unicode.UTF8 {
		l.firstUTF8 = 1
	} else if enc := encodingOf(start, o.encoding); enc != nil {
		l.source.Reader, l.decoded = enc.NewDecoder().Reader(file), true
	}
	l.scanner = bufio.NewScanner(l.source)
	l.scanner.Buffer(nil, maxLineLen+len("\r\n"))
	l.scanner.Split(l.split)
	return l
}

// encodingOf returns nil for UTF-8. A byte-order mark outranks the stated encoding.
func encodingOf(start []byte, stated encoding.Encoding) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	unmarked := stated == nil && len(start) == 4
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe"), unmarked && start[1] == 0 && start[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case has("\xfe\xff"), unmarked && start[0] == 0 && start[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return stated
}

// split ends a line at LF, CRLF or CR.
func (l *lines) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	switch i := bytes.IndexAny(data, "\r\n"); {
	case i < 0 && atEOF && len(data) > 0 && errors.Is(l.source.err, io.EOF):
		return len(data), data, nil // but half a line before a read error is not a row
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	default:
		return i + 1, data[:i], nil
	}
}

// next moves to the next line, and returns io.EOF after the last.
func (l *lines) next() error {
	l.number++
	more := l.scanner.Scan()
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong), len(l.scanner.Bytes()) > maxLineLen:
		return l.errorf("longer than the limit of %d KiB", maxLineLen>>10)
	case !more && err != nil:
		return l.errorf("%w", err)
	case !more:
		return io.EOF
	}
	text, err := l.decode(l.scanner.Text())
	l.text = strings.TrimPrefix(text, byteOrderMark) // on any line: files get joined
	return err
}

func (l *lines) decode(line string) (string, error) {
	switch {
	case isASCII(line):
		return line, nil
	case l.decoded:
		if strings.ContainsRune(line, utf8.RuneError) {
			return "", l.errorf("damaged text, or not in the encoding taken: %s", encodingHint)
		}
		return line, nil
	case utf8.ValidString(line):
		if l.firstLegacy > 0 {
			return "", l.errorf("UTF-8, but line %d is not: save the whole file in one encoding, or %s", l.firstLegacy, encodingHint)
		}
		l.firstUTF8 = l.number
		return line, nil
	case l.firstUTF8 > 0:
		return "", l.errorf("not UTF-8, unlike the file so far: save the whole file in one encoding")
	}

	text, err := charmap.Windows1252.NewDecoder().String(line)
	if err != nil || l.noGuessing || !looksWestern(text) {
		return "", l.errorf("not UTF-8: %s", encodingHint)
	}
	l.firstLegacy = l.number
	l.notes.once("line %d is not UTF-8, so the file is read as windows-1252; --encoding names another encoding", l.number)
	return text, nil
}

// looksWestern tells accented Latin text from another script read as Windows-1252,
// which comes out as long runs of accents.
func looksWestern(text string) bool {
	run := 0
	for _, r := range text {
		if r < utf8.RuneSelf {
			run = 0
		} else if run++; run > 3 || r == utf8.RuneError {
			return false
		}
	}
	return true
}

func isASCII(s string) bool {
	for i := range len(s) {
		if s[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

func (l *lines) errorf(format string, args ...any) error {
	return lineError(l.number, fmt.Errorf(format, args...))
}

func lineError(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) }

// An errorKeeper remembers why its reader ended.
type errorKeeper struct {
	io.Reader
	err error
}

func (k *errorKeeper) Read(p []byte) (n int, err error) {
	n, k.err = k.Reader.Read(p)
	return n, k.err
}
