package table

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A scanner cuts JSON into values without parsing them, however the text is divided
// into lines. Unlike encoding/json, it knows line numbers and bounds a value's size.
type scanner struct {
	lines *input.Lines
	rest  string // unread text, in which each line ends in "\n"
	line  int    // on which rest starts
}

var errUnclosed = fmt.Errorf("the JSON object is not closed within the limit of %d KiB: is the line cut short?", input.MaxLineLen>>10)

func (s *scanner) currentPiece() string {
	if s.lines.Partial {
		return s.lines.Text
	}
	return s.lines.Text + "\n"
}

func (s *scanner) advance(n int) string {
	text := s.rest[:n]
	s.rest, s.line = s.rest[n:], s.line+strings.Count(text, "\n")
	return text
}

// peek skips white space and the given characters, and returns the byte after them.
func (s *scanner) peek(skip string) (byte, error) {
	for range maxEmptyRows + 1 {
		if s.advance(len(s.rest) - len(strings.TrimLeft(s.rest, " \t\n"+skip))); s.rest != "" {
			return s.rest[0], nil
		}
		if err := s.lines.NextPiece(); err != nil {
			return 0, err
		}
		s.rest = s.currentPiece()
	}
	return 0, s.lines.Errorf("%w", errTooManyEmptyRows)
}

// valueLen returns the length of the value that rest starts with, and reads it all into rest.
func (s *scanner) valueLen() (int, error) {
	var (
		grown    strings.Builder
		depth    int
		inString bool
	)
	for i := 0; i < input.MaxLineLen; i++ {
		for i >= len(s.rest) {
			if err := s.lines.NextPiece(); errors.Is(err, io.EOF) {
				return 0, input.LineError(s.line, errUnclosed)
			} else if err != nil {
				return 0, err
			}
			if grown.Len() == 0 {
				grown.WriteString(s.rest)
			}
			grown.WriteString(s.currentPiece())
			s.rest = grown.String()
		}
		switch c := s.rest[i]; {
		case inString && c == '\n':
			return 0, s.lines.Errorf("a JSON string is not closed: is the line cut short?")
		case inString && c == '\\':
			i++
		case c == '"':
			if inString = !inString; !inString && depth == 0 {
				return i + 1, nil
			}
		case inString:
		case depth == 0 && i > 0 && strings.IndexByte(" \t\n,]}", c) >= 0:
			return i, nil
		case c == '{', c == '[':
			depth++
		case c == '}', c == ']':
			if depth--; depth <= 0 {
				return i + 1, nil
			}
		}
	}
	return 0, input.LineError(s.line, errUnclosed)
}

// value returns the text of the next value.
func (s *scanner) value() (string, error) {
	n, err := s.valueLen()
	return s.advance(n), err
}

// restOfLine returns the unread text of the current line.
func (s *scanner) restOfLine() string {
	text, _, _ := strings.Cut(s.rest, "\n")
	return text
}
