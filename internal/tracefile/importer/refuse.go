package importer

import (
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// ErrNoGroup is the refusal of a file that names no group, when no flag does either.
var ErrNoGroup = errors.New("does not say which group its rows are for: give --group, or add a group column")

// Refusal says why the plan, which was made from file, must not be sent. It is nil if it may be.
func (p *Plan) Refusal(file *trace.Reader) error {
	switch name := file.Name(); {
	case file.UsedDefaultGroup():
		return fmt.Errorf("%s %w", name, ErrNoGroup)
	case p.Invalid > 0 && !p.options.SkipInvalid:
		return fmt.Errorf("%s has invalid rows (%d), so nothing was sent: mend the file, or give --skip-invalid", name, p.Invalid)
	case p.Findings.NewestFirst():
		return fmt.Errorf("%s runs backwards in time and would readmit those who left, so nothing was sent: "+
			"sort it, or give --time-format ignore to send it as it is", name)
	case p.Events == 0 && file.Group() != "":
		return fmt.Errorf("%s has no events for group %s", name, file.Group())
	case p.Events == 0:
		return fmt.Errorf("%s has no events", name)
	}
	return nil
}
