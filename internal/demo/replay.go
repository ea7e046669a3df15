package demo

import (
	"context"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/tree"
)

func (d *demo) verify(ctx context.Context) error {

	masters, err := keyring.In(d.dir).Masters()
	if err != nil {
		return err
	}
	report, err := audit.Verify(ctx, d.log, d.service.Key(), audit.Options{Masters: masters})
	if err != nil {
		return err
	}
	d.printf("\n4. The log is verified")
	d.printf("   %d events in %d signed commits; %d rekeys recomputed byte for byte", report.Events, report.Commits, report.Recomputed)
	return nil
}

func (d *demo) compare(ctx context.Context) error {

	live, err := audit.OpenLive(ctx, d.log)
	if err != nil {
		return err
	}
	defer live.Close()
	log, err := audit.Open(live, d.service.Key())
	if err != nil {
		return err
	}
	report, err := compare.Run(ctx, compare.FromLog(log.Events(ctx), ""), compare.Config{
		Algorithms: []tree.Algorithm{tree.Alg3, tree.Alg4, tree.Reshape}, Baseline: tree.Alg3,
	})
	if err != nil {
		return err
	}
	d.printf("\n5. Algorithms are compared on that log")
	d.printf("   %-9s  %9s  %10s  %9s  %12s", "algorithm", "join cost", "leave cost", "keys sent", "against alg3")
	for _, r := range report.Results {
		d.printf("   %-9s  %9.2f  %10.2f  %9d  %+11.1f%%", r.Algorithm, r.JoinCost, r.LeaveCost, r.Keys, 100*r.Change)
	}
	return nil
}
