package importer

import (
	"fmt"

	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// Refusal says why the plan, which was made from file, must not be sent. It is nil if it may be.
func (p *Plan) Refusal(file *trace.Reader) error {
	switch name := file.Name(); {
	case file.UsedDefaultGroup():
		return fmt.Errorf("%s %w", name, trace.ErrNoGroup)
	case p.Invalid > 0 && !p.options.SkipInvalid:
		return fmt.Errorf("%s has invalid rows (%d), so nothing was sent: correct them, leave them out with --where, or give --skip-invalid", name, p.Invalid)
	case p.Findings.NewestFirst() && file.Order() == "":
		return fmt.Errorf("%s runs backwards in time and would readmit those who left, so nothing was sent: "+
			"give --order time to sort it, or --order file to send it as it is", name)
	case p.Events == 0:
		return fmt.Errorf("%s has no events", name)
	}
	return nil
}
