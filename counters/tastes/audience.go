package tastes

import (
	"cmp"
	"math/bits"
	"slices"
)

// An audience is a history's views, by visitor.
type audience struct {
	views      []view
	categories []string
	visitorOf  []int     // each view's, numbered from 0
	counts     [][]int32 // [visitor][category]: views
}

func newAudience(views []view, categories []string) *audience {
	a, numbers := &audience{views: views, categories: categories}, make(map[uint64]int)
	for _, v := range views {
		n, known := numbers[v.visitor]
		if !known {
			n, a.counts = len(a.counts), append(a.counts, make([]int32, len(categories)))
			numbers[v.visitor] = n
		}
		a.visitorOf = append(a.visitorOf, n)
		for rest := v.categories; rest != 0; rest &= rest - 1 {
			a.counts[n][bits.TrailingZeros64(rest)]++
		}
	}
	return a
}

// common returns the categories that everybody wants: nine visitors in ten, and
// over a quarter of all views. The paper chooses them by eye.
func (a *audience) common() (names []string) {
	for c, name := range a.categories {
		var views, visitors int
		for _, counts := range a.counts {
			views, visitors = views+int(counts[c]), visitors+int(min(counts[c], 1))
		}
		if 10*visitors >= 9*len(a.counts) && 4*views > len(a.views) {
			names = append(names, name)
		}
	}
	if len(names) == len(a.categories) {
		return nil // only their proportions tell visitors apart
	}
	return names
}

// telling returns the categories that are not common.
func (a *audience) telling(common []string) (categories []int) {
	for c, name := range a.categories {
		if !slices.Contains(common, name) {
			categories = append(categories, c)
		}
	}
	return categories
}

// tastes returns each visitor's views by category, over the largest of them.
func (a *audience) tastes(common []string) []point {
	points, telling := make([]point, len(a.counts)), a.telling(common)
	for i, counts := range a.counts {
		largest := int32(1)
		for _, c := range telling {
			largest = max(largest, counts[c])
		}
		points[i] = make(point, len(telling))
		for d, c := range telling {
			points[i][d] = int16(whole * int64(counts[c]) / int64(largest))
		}
	}
	return points
}

func (a *audience) describe(member func(visitor int) bool, common []string) *Group {
	g, sums := new(Group), make([]int32, len(a.categories))
	for visitor, counts := range a.counts {
		if member(visitor) {
			g.Visitors++
			for c, n := range counts {
				sums[c] += n
			}
		}
	}
	for _, visitor := range a.visitorOf {
		if member(visitor) {
			g.Views++
		}
	}
	liked := slices.DeleteFunc(a.telling(common), func(c int) bool { return sums[c] == 0 })
	slices.SortStableFunc(liked, func(x, y int) int { return cmp.Compare(sums[y], sums[x]) })
	for _, c := range liked[:min(len(liked), 3)] {
		g.Likes = append(g.Likes, a.categories[c])
	}
	return g
}

// rank orders a group's objects by how near their views are to half those of its
// most viewed. Ties go to the more viewed, and then to the more recent.
func (a *audience) rank(member func(visitor int) bool) []Pick {
	var wishes []Pick
	views, most := make(map[uint64]int), 0
	for i, v := range slices.Backward(a.views) {
		if !member(a.visitorOf[i]) {
			continue
		}
		if views[v.object]++; views[v.object] == 1 {
			wishes = append(wishes, Pick{v.object, v.size})
		}
		most = max(most, views[v.object])
	}
	fromHalf := func(views int) int { return max(most-2*views, 2*views-most) }
	slices.SortStableFunc(wishes, func(x, y Pick) int {
		vx, vy := views[x.Object], views[y.Object]
		return cmp.Or(cmp.Compare(fromHalf(vx), fromHalf(vy)), cmp.Compare(vy, vx))
	})
	return wishes
}
