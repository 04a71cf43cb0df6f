package agent_test

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"meshcache/agent"
)

func TestReportAndNewEvent(t *testing.T) {
	o := operate(t, "option name hall\noption admin_token right")
	o.visit("/plan.png?visitor=7")
	o.awaitStored("/plan.png?visitor=7")
	o.visit("/plan.png?visitor=7", "/ticket")
	csv := func(ctx context.Context) error {
		return o.Report(ctx, agent.ReportOptions{CSV: true, Zone: time.FixedZone("", -3*3600)})
	}
	o.eventually("the report has it all", func() bool {
		return o.prints(csv, "-03:00,", ",3,3000,1000,2000,1000,3000\n", "ap,hall,,,3,", "category,images,,,2,2000,1000,", "wanted,"+o.origin+"/plan.png,,,2,")
	})
	if strings.Contains(o.printed.String(), "ticket") {
		t.Errorf("a private URL is in the report:\n%s", &o.printed)
	}

	for _, c := range []struct {
		method, path, token, body string
		want                      int
	}{
		{"GET", "/api/v1/report?format=pdf", "", "", 400},
		{"GET", "/api/v1/report?utc_offset=CET", "", "", 400},
		{"GET", "/api/v1/report?utc_offset=7200", "", "", 400},
		{"GET", "/api/v1/report?utc_offset=+120&format=html", "", "", 200},
		{"POST", "/api/v1/event", "", `{}`, 401},
		{"POST", "/api/v1/event", "right", `{"nmae": "Expo"}`, 400},
		{"POST", "/api/v1/event", "right", `{"name": "two\nlines"}`, 400},
		{"POST", "/api/v1/event", "right", `{"name": "` + strings.Repeat("é", 33) + `"}`, 400},
	} {
		if status, answer := o.call(c.method, c.path, c.token, c.body); status != c.want {
			t.Errorf("%+v: %d %s", c, status, answer)
		}
	}
	if !o.prints(csv, ",3,3000,") {
		t.Errorf("a refusal has changed the figures:\n%s", &o.printed)
	}

	o.must(o.NewEvent(t.Context(), " =Expo "))
	o.visit("/plan.png?visitor=7")
	o.eventually("the new event has one hit", func() bool { return o.prints(csv, "total,'=Expo,", ",1,1000,1000,0,1000,1000\n") })
	if !o.prints(o.Status, "4: 2 hit") {
		t.Errorf("the status no longer counts from the start:\n%s", &o.printed)
	}
}

func TestFiguresFollowTheCacheToAnotherDisk(t *testing.T) {
	o := operate(t, "")
	o.visit("/ticket")
	config, err := os.ReadFile(o.ConfigPath)
	o.must(err)
	o.must(os.WriteFile(o.ConfigPath, []byte(strings.Replace(string(config), "/cache", "/stick", 1)), 0o600))
	o.reload <- os.Interrupt
	o.eventually("the figures are on the other disk", func() bool {
		files, _ := os.ReadDir(o.dir + "/stick/figures")
		return len(files) == 1 && strings.HasSuffix(files[0].Name(), ".sheet")
	})
}
