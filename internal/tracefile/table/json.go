package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// NotScalar is the cell of an object or an array. No JSON string decodes to it.
const NotScalar = "\xff"

// maxDepth bounds how far into nested objects lists and cells are looked for.
const maxDepth = 8

// objects reads JSON Lines, objects that run over several lines, an array of objects,
// and such an array under a key of a wrapper object.
type objects struct {
	*file
	scanner
	arrays      int      // how many are open at the top level
	keys        []string // the path into the wrapper, with an entry for each open object
	inList      bool     // inside a list of a wrapper
	listHasRows bool
	listName    string // of the list that was found
}

func newObjects(f *file) *objects {
	o := &objects{file: f, scanner: scanner{lines: f.lines, line: f.lines.Number}}
	o.rest = o.currentPiece()
	return o
}

var (
	valueListStart = input.NewPattern(`^\[\s*(["\]]|\d+\s*[,\]])`)
	nextLink       = input.NewPattern(`"rel(ation)?"\s*:\s*"next"`)
	// memberListKey matches the keys under which a list of strings is read as rows without --table.
	memberListKey = input.NewPattern(`(member|user|name|email|login|account|device)s$|people$|roster$`)
)

// startsJSON tells JSON from a title that happens to start with a bracket.
func startsJSON(line string, bareValues bool) bool {
	line = strings.TrimSpace(line)
	inner := strings.TrimSpace(strings.TrimLeft(line, "["))
	return line == "[" || inner == "{" || inner == "{}" ||
		(strings.HasPrefix(inner, "{") && strings.ContainsAny(inner, `":`)) || bareValues && valueListStart.MatchString(line)
}

func (o *objects) Next() (Row, error) {
	for range maxEmptyRows + 1 {
		c, err := o.peek(",")
		if errors.Is(err, io.EOF) {
			return Row{}, o.end()
		} else if err != nil {
			return Row{}, err
		}
		switch inWrapper := len(o.keys) > 0; {
		case o.inList && c == ']':
			o.inList = false
			o.advance(1)
		case o.inList && o.listHasRows:
			return o.row()
		case o.inList:
			err = o.skipItem()
		case inWrapper:
			err = o.wrapperField(c)
		case c == '[':
			o.arrays++
			o.advance(1)
		case c == ']':
			o.arrays--
			o.advance(1)
		case c == '{':
			var opened bool
			if opened, err = o.openWrapper(); !opened && err == nil {
				return o.row()
			}
		case o.arrays > 0 && o.ListHeading != "" && !isComment(o.rest):
			return o.row()
		case isComment(o.rest):
			o.meta.addText(o.advance(len(o.restOfLine())))
		default:
			err = input.LineError(o.line, fmt.Errorf("expected a JSON object, found %s", input.Quote(o.restOfLine())))
		}
		if err != nil {
			return Row{}, err
		}
	}
	return Row{}, input.LineError(o.line, errTooManyEmptyRows)
}

func (o *objects) end() error {
	o.meta.Unclosed = o.arrays > 0
	switch {
	case len(o.keys) > 0:
		return errors.New("the JSON ends before its object is closed: the file is cut short")
	case o.Table != "" && o.listName == "":
		return fmt.Errorf("no list is under the key %s, which --table names", input.Quote(o.Table))
	}
	return io.EOF
}

// openWrapper steps into the object that comes next, if that holds the rows.
func (o *objects) openWrapper() (bool, error) {
	if is, err := o.isWrapper(); !is || err != nil {
		return false, err
	}
	o.advance(1)
	o.meta.Pages++
	o.keys, o.meta.Last = []string{""}, map[string]string{}
	if o.meta.First == nil {
		o.meta.First = o.meta.Last
	}
	return true, nil
}

// isWrapper is true of every object with --table, and otherwise only of a file's sole object.
func (o *objects) isWrapper() (bool, error) {
	switch {
	case o.Table != "":
		return true, nil
	case o.meta.First != nil:
		return false, input.LineError(o.line, fmt.Errorf("another object follows one that holds a list, or is over %d KiB: "+
			"if each holds a list of rows, name its key with --table KEY", input.MaxLineLen>>10))
	case o.meta.Rows > 0 || o.arrays > 0:
		return false, nil
	}
	n, err := o.valueLen()
	if errors.Is(err, errUnclosed) && strings.Contains(o.rest, "[") {
		return true, nil
	} else if err != nil {
		return false, err
	}
	line, text := o.line, o.rest[:n]
	if row, err := splitObject(text); err != nil || o.IsRow(row) || !strings.Contains(text, "[") {
		return false, notJSON(line, err)
	}
	o.advance(n)
	_, err = o.peek("")
	only := errors.Is(err, io.EOF) || isComment(o.rest)
	o.rest, o.line = text+strings.Repeat("\n", o.line-line-strings.Count(text, "\n"))+o.rest, line
	return only, ignoreEOF(err)
}

// wrapperField reads one key of a wrapper, or the brace that closes it.
func (o *objects) wrapperField(c byte) error {
	if c == '}' {
		o.advance(1)
		o.keys = o.keys[:len(o.keys)-1]
		return nil
	}
	key, err := o.scalar()
	if err != nil {
		return err
	}
	o.keys[len(o.keys)-1] = key
	path := strings.Join(o.keys, ".")
	switch c, err := o.peek(":"); {
	case err != nil:
		return ignoreEOF(err)
	case c == '{' && len(o.keys) < maxDepth:
		o.advance(1)
		o.keys = append(o.keys, "")
		return nil
	case c == '[':
		o.advance(1)
		return o.openList(path, key)
	}
	value, err := o.scalar()
	if len(o.meta.Last) < maxPreamble {
		o.meta.Last[path] = value
	}
	return err
}

func (o *objects) openList(path, key string) error {
	first, err := o.peek("")
	if name := strings.TrimPrefix(o.Table, "."); name != "" {
		o.listHasRows = strings.EqualFold(name, path) || strings.EqualFold(name, key)
	} else {
		o.listHasRows = first == '{' || first == '"' && o.ListHeading != "" && memberListKey.MatchString(input.Key(key))
	}
	if o.inList = true; o.listHasRows {
		if o.listName != "" && o.listName != path {
			return input.LineError(o.line, fmt.Errorf("both %s and %s could hold the rows: choose with --table KEY", input.Quote(o.listName), input.Quote(path)))
		}
		o.listName = path
	}
	return ignoreEOF(err)
}

// skipItem skips an item of a list that has no rows, but may have the link to another page.
func (o *objects) skipItem() error {
	text, err := o.value()
	if nextLink.MatchString(text) {
		o.meta.Last["next"] = "given in " + o.keys[len(o.keys)-1]
	}
	return err
}

// ignoreEOF drops io.EOF, which Next reports at its next read.
func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (o *objects) scalar() (string, error) {
	line := o.line
	text, err := o.value()
	if err != nil {
		return "", err
	}
	var raw json.RawMessage
	if err = json.Unmarshal([]byte(text), &raw); err == nil {
		text, err = valueText(raw)
	}
	return text, notJSON(line, err)
}

func (o *objects) row() (Row, error) {
	line := o.line
	if o.meta.Rows++; o.rest[0] != '{' {
		text, err := o.scalar()
		return Row{Line: line, Headings: []string{o.ListHeading}, Cells: []string{text}, JSON: "{}"}, err
	}
	text, err := o.value()
	if err != nil {
		return Row{}, err
	}
	row, err := splitObject(strings.Clone(text)) // so that a row does not keep a long line in memory
	row.Line = line
	return row, notJSON(line, err)
}

func notJSON(line int, err error) error {
	if err == nil {
		return nil
	}
	return input.LineError(line, fmt.Errorf("not valid JSON: %v", err)) //nolint:errorlint // an io.EOF in it would be mistaken for the end of the file
}
