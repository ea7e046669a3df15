// Package input turns the bytes of a user's file into lines of UTF-8. It unpacks gzip,
// decodes the text, and enforces the limits on its size.
package input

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

// Options say how a file is stored. The zero value suits most files.
type Options struct {
	// Encoding is nil for Unicode.
	Encoding encoding.Encoding
	// NoGuessing refuses a file that is not Unicode and has no stated encoding,
	// where otherwise Windows-1252 is assumed and a note says so.
	NoGuessing bool
	// MaxSize, if not zero, replaces the default limits on the unpacked size.
	MaxSize int64
}

// A Line is a line's number, from 1, and its text.
type Line struct {
	Number int
	Text   string
}

// Lines yields a file's lines as UTF-8, whatever its encoding and line ends.
type Lines struct {
	Line // the current one
	// Partial says that Text is a piece of a long line, and that more of it follows.
	Partial bool

	scanner *bufio.Scanner
	source  *errorRecorder
	notes   *Notes
	unread  []Line

	decoded    bool // the bytes pass through a decoder, which marks bad bytes with U+FFFD
	noGuessing bool
	// The first line seen in each encoding. A file with both could spell one
	// member in two ways.
	firstUTF8, firstLegacy int
}

// Open starts to read a file. It adds its assumptions to notes.
func Open(packed io.Reader, o Options, notes *Notes) (*Lines, error) {
	file, err := unpack(packed, o.MaxSize)
	if err != nil {
		return nil, err
	}
	l := &Lines{source: &errorRecorder{Reader: file}, notes: notes, noGuessing: o.NoGuessing}
	start, _ := file.Peek(4)
	if bytes.HasPrefix(start, []byte(byteOrderMark)) || o.Encoding == unicode.UTF8 {
		l.firstUTF8 = 1
	} else if enc := encodingOf(start, o.Encoding); enc != nil {
		l.source.Reader, l.decoded = enc.NewDecoder().Reader(file), true
	}
	l.scanner = bufio.NewScanner(l.source)
	l.scanner.Buffer(nil, MaxLineLen+len("\r\n"))
	l.scanner.Split(l.split)
	return l, nil
}

// encodingOf returns nil for UTF-8. A byte-order mark overrides the stated encoding.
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
func (l *Lines) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := indexLineEnd(data)
	l.Partial = i > MaxLineLen || i < 0 && len(data) > MaxLineLen
	switch {
	case l.Partial:
		end := MaxLineLen
		for end > MaxLineLen-utf8.UTFMax && !utf8.RuneStart(data[end]) {
			end--
		}
		return end, data[:end], nil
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

// indexLineEnd is bytes.IndexAny for CR and LF, and many times faster.
func indexLineEnd(data []byte) int {
	line, _, found := bytes.Cut(data, []byte("\n"))
	if i := bytes.IndexByte(line, '\r'); i >= 0 || !found {
		return i
	}
	return len(line)
}

// Next moves to the next line, and returns io.EOF after the last.
func (l *Lines) Next() error {
	if err := l.NextPiece(); !l.Partial {
		return err
	}
	return l.TooLong()
}

// Unread makes Next return these lines before it reads on.
func (l *Lines) Unread(lines []Line) { l.unread = lines }

// TooLong is the error for a line over [MaxLineLen].
func (l *Lines) TooLong() error { return l.Errorf("longer than the limit of %d KiB", MaxLineLen>>10) }

// NextPiece is Next for formats that may have all their rows on one line.
func (l *Lines) NextPiece() (err error) {
	if len(l.unread) > 0 {
		l.Number, l.Text, l.unread = l.unread[0].Number, l.unread[0].Text, l.unread[1:]
		return nil
	}
	startsLine := !l.Partial
	if startsLine {
		l.Number++
	}
	if !l.scanner.Scan() {
		if err := l.scanner.Err(); err != nil {
			return l.Errorf("%w", err)
		}
		return io.EOF
	}
	if l.Text, err = l.decode(l.scanner.Text()); startsLine {
		l.Text = strings.TrimPrefix(l.Text, byteOrderMark) // on any line: files may have been concatenated
	}
	return err
}

func (l *Lines) decode(line string) (string, error) {
	switch {
	case IsASCII(line):
		return line, nil
	case l.decoded:
		if strings.ContainsRune(line, utf8.RuneError) {
			return "", l.Errorf("damaged text, or not in the assumed encoding: %s", encodingHint)
		}
		return line, nil
	case utf8.ValidString(line):
		if l.firstLegacy > 0 {
			return "", l.Errorf("UTF-8, but line %d is not: save the whole file in one encoding, or %s", l.firstLegacy, encodingHint)
		}
		l.firstUTF8 = l.Number
		return line, nil
	case l.firstUTF8 > 0:
		return "", l.Errorf("not UTF-8, unlike the file so far: save the whole file in one encoding")
	}

	text, err := charmap.Windows1252.NewDecoder().String(line)
	if err != nil || l.noGuessing || !looksWestern(text) {
		return "", l.Errorf("not UTF-8: %s", encodingHint)
	}
	l.firstLegacy = l.Number
	l.notes.Once("line %d is not UTF-8, so the file is read as windows-1252; --encoding names another encoding", l.Number)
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

// Errorf returns an error about the current line.
func (l *Lines) Errorf(format string, args ...any) error {
	return LineError(l.Number, fmt.Errorf(format, args...))
}

// LineError puts a line number before an error.
func LineError(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) }

// An errorRecorder keeps the last error of its reader.
type errorRecorder struct {
	io.Reader
	err error
}

func (k *errorRecorder) Read(p []byte) (n int, err error) {
	n, k.err = k.Reader.Read(p)
	return n, k.err
}
