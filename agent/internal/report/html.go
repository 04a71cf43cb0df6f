package report

import (
	"cmp"
	_ "embed"
	"fmt"
	"strconv"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

// Policy lets the file load nothing and run nothing.
const Policy = "default-src 'none'; style-src 'unsafe-inline'"

//go:embed style.css
var style string

// markup is HTML. Text becomes markup only by way of escape. html/template would
// do the same, and add megabytes to the binary by keeping every method in it.
type markup string

var escaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", `"`, "&#34;", "'", "&#39;")

func escape(text string) markup { return markup(escaper.Replace(strings.ToValidUTF8(text, "\ufffd"))) }

// name keeps a name's direction of writing to itself.
func name(text string) markup { return "<bdi>" + escape(words.Plain(text)) + "</bdi>" }

func size(n uint64) markup { return escape(strings.Replace(words.Bytes(n), " ", "\u00a0", 1)) }

func share(part, whole uint64) markup {
	if percent := 100 * float64(part) / float64(max(whole, 1)); percent > 0 && percent < 9.95 {
		return escape(fmt.Sprintf("%.1f%%", percent))
	}
	return escape(words.Share(part, whole))
}

func number(n uint64) markup {
	digits := strconv.FormatUint(n, 10)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return markup(digits)
}

func moment(t time.Time) markup { return escape(t.Format("Mon 2 Jan 2006, 15:04")) }

func section(id, title markup, body ...markup) markup {
	all := `<section id="` + id + `"><h2>` + title + "</h2>\n"
	for _, part := range body {
		all += part + "\n"
	}
	return all + "</section>\n"
}

func aside(text markup) markup { return `<p class="quiet">` + text + "</p>" }

func table[T any](heads []markup, rows []T, cells func(T) []markup) markup {
	var all strings.Builder
	all.WriteString(`<div class="scroll"><table><thead><tr>`)
	for _, head := range heads {
		all.WriteString(string("<th>" + head + "</th>"))
	}
	all.WriteString("</tr></thead><tbody>\n")
	for _, row := range rows {
		all.WriteString("<tr>")
		for _, cell := range cells(row) {
			all.WriteString(string("<td>" + cell + "</td>"))
		}
		all.WriteString("</tr>\n")
	}
	return markup(all.String()) + "</tbody></table></div>"
}

func asHTML(r *api.Report) []byte {
	title := cmp.Or(r.Name, "The event")
	page := `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="` + Policy + `">
<title>` + escape(title) + " · meshcache report</title>\n<style>\n" + markup(style) + "</style></head><body>\n" +
		"<header><h1>" + name(title) + "</h1>" +
		aside("What the cache saved from "+moment(r.Began)+" to "+moment(r.Made)+". Times are UTC"+escape(r.Made.Format("-07:00"))+".") + "</header>\n" +
		headline(r) + overTime(r) + byClass(r) + byAP(r) + byCategory(r) + mostWanted(r) + outages(r) +
		"<footer>" + aside("Made by meshcache. Saved is what the cache sent to visitors, less what it fetched over the uplink. Sizes are in powers of 1024.") +
		"</footer>\n</body></html>\n"
	return []byte(page)
}

func figure(value, label markup) markup {
	return `<div><p class="figure">` + value + "</p>" + aside(label) + "</div>"
}

func headline(r *api.Report) markup {
	t := r.Totals
	var (
		figures, notes markup
		unmetered      []string
		metered        bool
	)
	for _, ap := range r.APs {
		if metered = metered || ap.Metered; !ap.Metered && ap.Whole > 0 {
			unmetered = append(unmetered, ap.Name)
		}
	}
	switch {
	case !metered:
		notes = aside("No AP counted the traffic that went around the cache, such as most HTTPS, so the share of all traffic is not known.")
	case unmetered != nil:
		notes = aside("At " + name(words.List(unmetered)) + ", only what passed the cache was counted, so the share of all traffic may be too high.")
		fallthrough
	default:
		figures = figure(share(t.Bytes.Saved, t.Whole), "of all "+size(t.Whole)+" of the visitors’ traffic was saved")
	}
	figures += figure(size(t.Bytes.Saved), "did not have to cross the uplink") +
		figure(share(t.Bytes.Saved, t.Bytes.Sent()), "of the "+size(t.Bytes.Sent())+" that passed the cache, in "+number(t.Requests.Total())+" requests")
	if len(r.Missing) > 0 {
		notes += `<p class="warning">The latest figures of ` + name(words.List(r.Missing)) + " are not in this report.</p>"
	}
	return `<section id="totals"><div class="figures">` + figures + "</div>" + notes + "</section>\n"
}

func overTime(r *api.Report) markup {
	if len(r.Timeline) == 0 {
		return section("time", "Over time", aside("There has been no traffic."))
	}
	return section("time", "Savings over time", savingsChart(r), "<h2>Traffic in each "+escape(lengthOf(r.Step))+"</h2>", trafficChart(r))
}

func lengthOf(seconds int64) string {
	if unit, single := map[int64]string{60: "minute", 3600: "hour", 86400: "day"}[seconds]; single {
		return unit
	}
	return words.Duration(time.Duration(seconds) * time.Second)
}

func byClass(r *api.Report) markup {
	classes, all := classesOf(r.Totals.Visitors), uint64(0)
	for _, c := range classes {
		all += c.Down + c.Up
	}
	if all == 0 {
		return ""
	}
	return section("classes", "All of the visitors’ traffic",
		table([]markup{"Class", "Down", "Up", "Share", ""}, classes, func(c class) []markup {
			return []markup{escape(c.label), size(c.Down), size(c.Up), share(c.Down+c.Up, all), bar(all, 0, c.Down+c.Up, "uncached")}
		}), aside("Only the first two classes can be cached."))
}

func byAP(r *api.Report) markup {
	var most uint64
	for _, ap := range r.APs {
		most = max(most, ap.Bytes.Sent())
	}
	return section("aps", "By access point",
		table([]markup{"AP", "All traffic", "Requests", "Sent", "From caches", "Fetched", ""}, r.APs, func(ap api.APGains) []markup {
			whole, b := markup("–"), ap.Bytes
			if ap.Metered {
				whole = size(ap.Whole)
			}
			return []markup{name(ap.Name), whole, number(ap.Requests.Total()), size(b.Sent()), size(cached(b)), size(b.Uplink), bar(most, cached(b), b.Sent(), "origin")}
		}), aside("Sent is what its cache gave its visitors. Fetched crossed the uplink, for other APs too."))
}

func demandTable(first markup, rows []api.Demand) markup {
	if len(rows) == 0 {
		return aside("Nothing so far.")
	}
	var most uint64
	for _, d := range rows {
		most = max(most, d.Bytes)
	}
	return table([]markup{first, "Requests", "Sent", "From caches", ""}, rows, func(d api.Demand) []markup {
		return []markup{name(d.Name), number(d.Requests), size(d.Bytes), size(d.Cached), bar(most, d.Cached, d.Bytes, "origin")}
	})
}

func byCategory(r *api.Report) markup {
	return section("categories", "By category", demandTable("Category", r.Categories))
}

func mostWanted(r *api.Report) markup {
	return section("wanted", "Most wanted", demandTable("URL", r.Wanted),
		aside("Only what could be cached is listed, without its query. Where visitors asked for many URLs, these counts can be too low."))
}

func outages(r *api.Report) markup {
	if len(r.Outages) == 0 {
		return section("outages", "Outages bridged", aside("There was none."))
	}
	return section("outages", "Outages bridged",
		table([]markup{"Began", "Lasted", "Requests answered", "Of those, stale", "Sent"}, r.Outages, func(o api.Outage) []markup {
			return []markup{moment(o.Began), escape(words.Duration(time.Duration(o.Seconds) * time.Second)), number(o.Requests), number(o.Stale), size(o.Bytes)}
		}), aside("While origins could not be reached, the caches answered these."))
}
