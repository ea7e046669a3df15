package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// objects reads JSON Lines. It also takes objects that run over several lines, and
// an array of objects, as jq and PowerShell write them.
type objects struct {
	lines        *input.Lines
	rest         string // of the current line
	keys, values []string
}

// startsJSON tells JSON from a title that happens to start with a bracket.
func startsJSON(line string) bool {
	line = strings.TrimSpace(line)
	inner := strings.TrimSpace(strings.TrimPrefix(line, "["))
	return line == "[" || inner == "{" || inner == "{}" ||
		(strings.HasPrefix(inner, "{") && strings.ContainsAny(inner, `":`))
}

func (o *objects) Next() (Row, error) {
	if err := o.skipToObject(); err != nil {
		return Row{}, err
	}
	line := o.lines.Number
	object, err := o.readObject()
	if err != nil {
		return Row{}, err
	}
	if err := o.split(object); err != nil {
		return Row{}, input.LineError(line, fmt.Errorf("not valid JSON: %w", err))
	}
	return Row{Line: line, Headings: o.keys, Cells: o.values, JSON: object}, nil
}

func (o *objects) skipToObject() error {
	for range maxEmptyRows + 1 {
		o.rest = strings.TrimLeft(o.rest, " \t[],")
		if strings.HasPrefix(o.rest, "{") {
			return nil
		}
		if o.rest != "" && !isRemark(o.rest) {
			return o.lines.Errorf("expected a JSON object, found %s", input.Quote(o.rest))
		}
		if err := o.lines.Next(); err != nil {
			return err
		}
		o.rest = o.lines.Text
	}
	return o.lines.Errorf("%w", errEndlessGap)
}

// readObject returns the text from the opening brace to the one that closes it.
func (o *objects) readObject() (string, error) {
	var (
		object   strings.Builder
		depth    int
		inString bool
	)
	firstLine := o.lines.Number
	for object.Len() <= input.MaxLineLen {
		for i := 0; i < len(o.rest); i++ {
			switch c := o.rest[i]; {
			case c == '"':
				inString = !inString
			case inString && c == '\\':
				i++
			case !inString && c == '{':
				depth++
			case !inString && c == '}':
				if depth--; depth == 0 {
					object.WriteString(o.rest[:i+1])
					o.rest = o.rest[i+1:]
					return object.String(), nil
				}
			}
		}
		if inString {
			return "", o.lines.Errorf("a JSON string is not closed: is the line cut short?")
		}
		object.WriteString(o.rest + "\n")
		if err := o.lines.Next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", err
		}
		o.rest = o.lines.Text
	}
	return "", input.LineError(firstLine, fmt.Errorf("the JSON object is not closed within the limit of %d KiB: is the line cut short?", input.MaxLineLen>>10))
}

// NotScalar stands for an object or array among the cells. No JSON string decodes to it.
const NotScalar = "\xff"

// split reads token by token, because decoding to a map would hide a key given twice.
func (o *objects) split(object string) error {
	o.keys, o.values = o.keys[:0], make([]string, 0, len(o.values))
	decoder := json.NewDecoder(strings.NewReader(object))
	if _, err := decoder.Token(); err != nil {
		return err
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return err
		}
		value, err := valueText(raw)
		if err != nil {
			return err
		}
		o.keys, o.values = append(o.keys, key), append(o.values, value)
	}
	_, err := decoder.Token()
	return err
}

func valueText(raw json.RawMessage) (text string, err error) {
	switch raw[0] {
	case '"', 'n':
		err = json.Unmarshal(raw, &text)
		return text, err
	case '{', '[':
		return NotScalar, nil
	}
	return string(raw), nil
}
