// Solara would typeset whatever stands between dollar signs, also in users' names.
window.solara = { ...window.solara, renderKatex() {} };

const plotlyLoaded = new Promise((resolve) => {
  document.head.append(Object.assign(document.createElement("script"), { src: "/plotly.min.js", onload: resolve }));
});

// <abm-chart :chart="..." @pick="..."> draws Plotly data, and tells the number of a point that is clicked.
Vue.component("abm-chart", {
  props: ["chart"],
  render(element) {
    return element("div", { style: { height: `${this.chart.layout.height}px` } });
  },
  async mounted() {
    await this.draw();
    this.$el.on("plotly_click", (event) => this.$emit("pick", event.points[0].pointIndex));
  },
  beforeDestroy() {
    window.Plotly?.purge(this.$el);
  },
  watch: { chart: "draw" },
  methods: {
    async draw() {
      await plotlyLoaded;
      const { data, layout } = JSON.parse(JSON.stringify(this.chart)); // Plotly writes into what it is given.
      await Plotly.react(this.$el, data, layout, { modeBarButtons: [["resetScale2d"]], displaylogo: false, responsive: true });
    },
  },
});

// <abm-table :rows="..."> lays out rows of a name, a unit, the figures under A and under B, and the change.
Vue.component("abm-table", {
  props: ["rows"],
  render(element) {
    const head = [element("td"), ...["A", "B"].map((letter) => element("th", { class: letter }, letter)), element("th", "B − A")];
    const rows = this.rows.map(([name, unit, ...figures]) => [
      element("td", [`${name} `, element("span", { class: "quiet" }, `(${unit})`)]),
      ...figures.map((figure) => element("td", figure || "n/a")),
    ]);
    return element("table", { class: "compared" }, [head, ...rows].map((cells) => element("tr", cells)));
  },
});
