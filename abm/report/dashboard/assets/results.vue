<template>
  <main v-if="!overview" class="welcome">
    <div v-if="welcome.problems.length" class="caution box" role="alert">
      <p v-for="problem in welcome.problems" :key="problem">{{ problem }}</p>
    </div>
    <template v-if="welcome.lesson">
      <h2>{{ welcome.lesson.question }}</h2>
      <p>{{ welcome.lesson.story }}</p>
      <p>Make your guess, and then <b>run the week</b>. The street is invented, and its data is synthetic.</p>
    </template>
    <template v-else>
      <h2>A week of one neighbourhood's electricity</h2>
      <p>Homes plan their cars and batteries against a tariff, and may sell solar power to each other. An aggregator
        buys their electricity on the wholesale market, and runs a community battery. The grid operator, or
        distribution system operator (DSO), guards the transformer that they all share. Time passes in slots,
        usually of an hour.</p>
      <ol>
        <li>Choose a lesson. Or choose a scenario, and change what you like in the settings <b class="A">A</b> and
          <b class="B">B</b>. Tick <b>Explain</b> to read what each choice means.</li>
        <li>Guess what will differ. Then <b>run the week</b>, and compare the two.</li>
        <li>See who wins and who loses, and step through a slot, from its forecast to who pays whom.</li>
      </ol>
    </template>
  </main>
  <main v-else>
    <header>
      <nav>
        <button v-for="[name, isOffered] in tabs" :key="name" :class="{on: name === tab}" :disabled="!isOffered"
                @click="wanted = name">{{ name }}</button>
      </nav>
      <h2>{{ overview.title }}</h2>
      <span v-if="stale" class="badge caution">Settings changed: run again</span>
      <span v-if="overview.synthetic || overview.lesson" class="badge synthetic" :title="overview.synthetic">Synthetic data</span>
    </header>

    <p v-if="overview.lesson" class="lesson"><b>{{ overview.lesson.question }}</b> {{ overview.lesson.task }}</p>
    <details v-if="terms.length" class="terms quiet">
      <summary>What these terms mean: {{ terms.map(([name]) => name).join(", ") }}</summary>
      <p v-for="[name, meaning] in terms" :key="name"><b>{{ name }}:</b> {{ meaning }}.</p>
    </details>

    <template v-if="tab === 'Step through a slot'">
      <div class="stepper">
        <nav>
          <button v-for="letter in step.letters" :key="letter" :class="[letter, {on: letter === step.letter}]"
                  @click="go({letter, slot})">Setting {{ letter }}</button>
        </nav>
        <nav>
          <button aria-label="Previous slot" :disabled="step.slot === 0" @click="to(slot - 1)">&lsaquo;</button>
          <button aria-label="Next slot" :disabled="step.slot === step.last" @click="to(slot + 1)">&rsaquo;</button>
        </nav>
        <b class="when">{{ step.label }}</b>
        <input type="range" aria-label="Slot" min="0" :max="step.last" :value="step.slot" @change="to(+$event.target.value)">
        <button @click="to(step.busiest)">Busiest slot</button>
      </div>
      <abm-chart key="step" :chart="step.flow" @pick="to"></abm-chart>
      <div class="stages">
        <section v-for="(stage, number) in step.stages" :key="stage.title" class="card">
          <h3>{{ number + 1 }}. {{ stage.title }}</h3>
          <p class="quiet">{{ stage.text }}</p>
          <table v-if="stage.rows.length" :class="{summed: stage.has_total}">
            <tr v-if="stage.columns[0]"><td></td><th v-for="name in stage.columns" :key="name">{{ name }}</th></tr>
            <tr v-for="([[name, detail], ...figures], row) in stage.rows" :key="row">
              <td>{{ name }} <small v-if="detail" class="quiet">{{ detail }}</small></td>
              <td v-for="(figure, column) in figures" :key="column">{{ figure }}</td>
            </tr>
          </table>
        </section>
        <section v-for="card in step.auctions" :key="card.title" class="card auction">
          <h3>{{ card.title }}</h3>
          <p class="quiet">{{ card.text }}</p>
          <abm-chart :chart="card.chart"></abm-chart>
        </section>
      </div>
    </template>

    <template v-else>
      <div class="pair">
        <section v-for="side in overview.sides" :key="side.letter" :class="['card side', side.letter]">
          <template v-if="side.error">
            <h3>{{ side.letter }} could not run</h3>
            <p class="error" role="alert">{{ side.error }}</p>
          </template>
          <template v-else>
            <a :download="side.file" :href="'data:application/yaml;charset=utf-8,' + encodeURIComponent(side.yaml)"
               :title="'abm run ' + side.file + ' gives these totals'">Download scenario {{ side.letter }}</a>
            <h3>{{ side.letter }}. {{ side.changes }}</h3>
            <template v-if="tab === 'Compare'">
              <p v-if="side.meanings">{{ side.meanings }}</p>
              <p class="quiet">{{ side.facts }}</p>
            </template>
          </template>
        </section>
      </div>
      <details v-if="overview.cautions.length" class="caution box">
        <summary>{{ overview.cautions.length }} {{ overview.cautions.length > 1 ? "warnings" : "warning" }}</summary>
        <p v-for="caution in overview.cautions" :key="caution">{{ caution }}</p>
      </details>
    </template>

    <template v-if="tab === 'Winners and losers'">
      <section class="card">
        <h3>What each home saves under B</h3>
        <p class="finding">{{ overview.winners.findings.join(" ") }}</p>
        <abm-chart key="savings" :chart="overview.winners.chart"></abm-chart>
      </section>
      <div class="pair">
        <section class="card">
          <h3>Mean bill of a home, by group</h3>
          <p class="quiet">A negative bill is money that the home receives.</p>
          <abm-table class="groups" :rows="overview.winners.groups"></abm-table>
          <details>
            <summary>Each home's bill</summary>
            <abm-table class="homes" :rows="overview.winners.homes"></abm-table>
          </details>
        </section>
        <section class="card">
          <h3>Each actor's balance</h3>
          <p class="quiet">What it received less what it paid, before the cost of equipment. One actor's gain is
            another's loss, so each column adds up to zero.</p>
          <abm-table class="actors" :rows="overview.winners.actors"></abm-table>
        </section>
      </div>
    </template>

    <template v-if="tab === 'Local markets'">
      <section class="card">
        <h3>The whole week</h3>
        <abm-table class="markets" :rows="overview.markets"></abm-table>
      </section>
      <template v-if="clearing">
        <div class="stepper">
          <label for="auction"><b>Auction for</b></label>
          <select id="auction" :value="clearing.slot" @change="auction(+$event.target.value)">
            <option v-for="[slot, label] in clearing.slots" :key="slot" :value="slot">{{ label }}</option>
          </select>
          <button @click="auction(clearing.busiest)">Most trade</button>
        </div>
        <p class="quiet">Supply is the offers to sell, from the cheapest on. Demand is the offers to buy, from the
          highest on. Those left of the dashed line were accepted, and the shaded area is the money that was paid. Where
          homes did not name their true costs or values, a dotted curve shows those.</p>
        <div class="pair clearing">
          <section v-for="card in clearing.cards" :key="card.letter + card.title" :class="['card side', card.letter]">
            <h3>{{ card.letter }}. {{ card.title }}</h3>
            <p class="quiet">{{ card.text }}</p>
            <abm-chart v-if="card.chart" :chart="card.chart"></abm-chart>
          </section>
        </div>
      </template>
      <p v-else class="quiet">No auction was held. For a chart of supply and demand, choose the flexibility market or
        the double auction.</p>
    </template>

    <template v-if="tab === 'Compare'">
      <section v-if="overview.findings.length" class="card findings">
        <h3>What changed most</h3>
        <p v-for="finding in overview.findings" :key="finding" class="finding">{{ finding }}</p>
      </section>
      <div v-if="overview.flow" class="pair uneven">
        <section class="card">
          <abm-table class="totals" :rows="overview.rows"></abm-table>
        </section>
        <div class="stack">
          <section class="card">
            <h3>Flow at the transformer</h3>
            <p class="quiet">Import is positive. Click to open a slot. Drag to zoom.</p>
            <abm-chart key="flow" :chart="overview.flow" @pick="open"></abm-chart>
          </section>
          <section v-for="[title, chart] in overview.charts" :key="title" class="card">
            <h3>{{ title }}</h3>
            <abm-chart :chart="chart" @pick="open"></abm-chart>
          </section>
        </div>
      </div>
      <p v-if="overview.synthetic" class="quiet">{{ overview.synthetic }}</p>
    </template>
  </main>
</template>

<script>
module.exports = {
  // `asked` runs ahead of the server's answer, so that quick clicks all count.
  data: () => ({ wanted: "Compare", asked: null }),
  computed: {
    tabs() {
      const { winners, markets } = this.overview;
      const offered = { Compare: true, "Winners and losers": winners, "Local markets": markets.length };
      return Object.entries({ ...offered, "Step through a slot": this.step });
    },
    terms() {
      return this.overview.terms[this.tab] ?? this.step.terms;
    },
    tab() {
      return Object.fromEntries(this.tabs)[this.wanted] ? this.wanted : "Compare";
    },
    slot() {
      return Math.max(0, Math.min(this.asked ?? this.step.slot, this.step.last));
    },
  },
  watch: {
    overview(now) {
      if (!now) Object.assign(this, { wanted: "Compare", asked: null });
    },
  },
  methods: {
    to(slot) {
      this.asked = slot;
      this.go({ letter: this.step.letter, slot: this.slot });
    },
    open(slot) {
      this.to(slot);
      this.wanted = "Step through a slot";
    },
  },
};
</script>
