package trace

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// objects reads JSON Lines. It also takes objects that run over several lines, and
// an array of objects, as jq and PowerShell write them.
type objects struct {
	lines    *lines
	options  Options
	rest     string // of the current line
	layout   *layout
	hasGroup bool

	keys, values []string
}

// startsJSON tells JSON from a title that happens to start with a bracket.
func startsJSON(line string) bool {
	line = strings.TrimSpace(line)
	inner := strings.TrimSpace(strings.TrimPrefix(line, "["))
	return line == "[" || inner == "{" || inner == "{}" ||
		(strings.HasPrefix(inner, "{") && strings.ContainsAny(inner, `":`))
}

func (o *objects) next() (record, error) {
	if err := o.skipToObject(); err != nil {
		return record{}, err
	}
	line := o.lines.number
	object, err := o.readObject()
	if err != nil {
		return record{}, err
	}
	if err := o.split(object); err != nil {
		return record{}, lineError(line, fmt.Errorf("not valid JSON: %w", err))
	}
	if o.layout == nil || !slices.Equal(o.keys, o.layout.headings) {
		o.layout = newLayout(o.keys, o.options.columns)
		o.layout.explain(o.lines.notes)
	}
	r := o.layout.record(line, o.values)
	o.hasGroup = o.hasGroup || r.hasGroup
	r.hasGroup = o.hasGroup
	switch {
	case o.layout.doubt != nil:
		r.fault = o.layout.doubt.Error()
	case isBlank(r.text[fieldOp]):
		r.fault = "the object has no op: --column op=NAME reads it from another key"
	case o.structured() != "":
		r.fault = o.structured() + " is an object or a list, not a single value"
	}
	return r, nil
}

func (o *objects) skipToObject() error {
	for range maxEmptyRows + 1 {
		o.rest = strings.TrimLeft(o.rest, " \t[],")
		if strings.HasPrefix(o.rest, "{") {
			return nil
		}
		if o.rest != "" && !isRemark(o.rest) {
			return o.lines.errorf("expected a JSON object, found %s", quote(o.rest))
		}
		if err := o.lines.next(); err != nil {
			return err
		}
		o.rest = o.lines.text
	}
	return o.lines.errorf("%w", errEndlessGap)
}

// readObject returns the text from the opening brace to the one that closes it.
func (o *objects) readObject() (string, error) {
	var (
		object   strings.Builder
		depth    int
		inString bool
	)
	firstLine := o.lines.number
	for object.Len() <= maxLineLen {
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
			return "", o.lines.errorf("a JSON string is not closed: is the line cut short?")
		}
		object.WriteString(o.rest + "\n")
		if err := o.lines.next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", err
		}
		o.rest = o.lines.text
	}
	return "", lineError(firstLine, fmt.Errorf("the JSON object is not closed within the limit of %d KiB: is the line cut short?", maxLineLen>>10))
}

// notScalar stands for an object or array among o.values. No JSON string decodes to it.
const notScalar = "\xff"

// split reads token by token, because decoding to a map would hide a key given twice.
func (o *objects) split(object string) error {
	o.keys, o.values = o.keys[:0], o.values[:0]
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
		return notScalar, nil
	}
	return string(raw), nil
}

// structured names the first field whose value is not a scalar.
func (o *objects) structured() string {
	for f, i := range o.layout.column {
		if i >= 0 && o.values[i] == notScalar {
			return field(f).String()
		}
	}
	return ""
}
