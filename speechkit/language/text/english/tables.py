"""What symbols, units, currencies and abbreviations stand for."""

from typing import NamedTuple


def word_set(words: str) -> frozenset[str]:
    """The words of a string."""
    return frozenset(words.split())


def _table(entries: str) -> dict[str, list[str]]:
    """A table from entries of the form `key key: alternative|alternative;`."""
    rows = (entry.split(":") for entry in entries.split(";"))
    return {key: " ".join(said.split()).split("|") for keys, said in rows for key in keys.split()}


class Currency(NamedTuple):
    """The names of a currency, and of its hundredth part."""

    singular: str
    plural: str
    cent: str = "cent"
    cents: str = "cents"


CURRENCIES = {
    sign: currency
    for signs, currency in {
        "$ US$ A$ AU$ C$ CA$ NZ$ HK$ USD CAD AUD": Currency("dollar", "dollars"),
        "£ GBP": Currency("pound", "pounds", "penny", "pence"),
        "€ EUR": Currency("euro", "euros"),
        "¥ JPY": Currency("yen", "yen"),
        "₹ INR Rs": Currency("rupee", "rupees"),
        "₩": Currency("won", "won"),
        "₽": Currency("ruble", "rubles"),
        "₱": Currency("peso", "pesos"),
        "₪": Currency("shekel", "shekels"),
        "₿": Currency("bitcoin", "bitcoins"),
        "CHF": Currency("franc", "francs"),
        "CNY RMB": Currency("yuan", "yuan"),
    }.items()
    for sign in signs.split()
}

SYMBOLS = _table(
    """&: and|ampersand; %: percent; ‰: per thousand|per mil; @: at; +: plus|and;
    =: equals|is|equal|is equal to|equal to; #: number|hash|pound|hashtag|sharp|;
    /: slash|or|per|over|; \\: backslash|; ×: times|by; ÷: divided by|over; ±: plus or minus|plus minus;
    §: section|sections|paragraph; ¶: paragraph|; °: degrees|degree; ¢: cents|cent; ©: copyright|;
    ®: |registered; <: less than|is less than|under|; >: greater than|is greater than|more than|over|;
    ≤: less than or equal to|at most; ≥: greater than or equal to|at least;
    ≠: is not equal to|not equal to|does not equal; ≈: approximately|about|is approximately;
    ~: about|approximately|around|to|tilde|; √: the square root of|square root of|root; ∞: infinity;
    →: to|arrow|; ♯: sharp; ♭: flat; ²: squared|two|; ³: cubed|three|; −: minus|negative"""
) | {sign: [names.plural, names.singular] for sign, names in CURRENCIES.items() if len(sign) == 1}

SCALES = _table("k: thousand; m mn mm mil: million; b bn: billion; t tn: trillion")
SCALE_WORDS = word_set("hundred thousand million billion trillion lakh crore bn mn")

UNITS = _table(  # the plural, the singular, and any other reading
    """km kms: kilometers|kilometer|k.; m: meters|meter|million|minutes|miles; cm: centimeters|centimeter;
    mm: millimeters|millimeter; nm: nanometers|nanometer; μm: micrometers|micrometer|microns;
    mi: miles|mile; yd yds: yards|yard; ft: feet|foot; in: inches|inch; ha: hectares|hectare;
    kg kgs: kilograms|kilogram|kilos|kilo; g: grams|gram; mg: milligrams|milligram;
    μg mcg: micrograms|microgram; lb lbs: pounds|pound; oz: ounces|ounce; l: liters|liter;
    ml: milliliters|milliliter|mils; gal: gallons|gallon; tsp: teaspoons|teaspoon;
    tbsp: tablespoons|tablespoon; h hr hrs: hours|hour; min mins: minutes|minute;
    s sec secs: seconds|second; ms: milliseconds|millisecond; μs: microseconds|microsecond;
    ns: nanoseconds|nanosecond; yr yrs: years|year; mph: miles per hour|mile per hour|miles an hour;
    km/h kph kmh: kilometers per hour|kilometer per hour|kilometers an hour;
    m/s: meters per second|meter per second; mpg: miles per gallon|mile per gallon;
    rpm: revolutions per minute|revolution per minute; bpm: beats per minute|beat per minute;
    fps: frames per second|frame per second; ppm: parts per million|part per million;
    hz: hertz|hertz; khz: kilohertz|kilohertz; mhz: megahertz|megahertz; ghz: gigahertz|gigahertz;
    db: decibels|decibel; kb: kilobytes|kilobyte|k.; mb: megabytes|megabyte|megs;
    gb: gigabytes|gigabyte|gigs|gig; tb: terabytes|terabyte; mbps: megabits per second|megabit per second;
    v: volts|volt; kv: kilovolts|kilovolt; w: watts|watt; kw: kilowatts|kilowatt; ω: ohms|ohm;
    mw: megawatts|megawatt|milliwatts; gw: gigawatts|gigawatt; kwh: kilowatt hours|kilowatt hour;
    hp: horsepower|horsepower; cal kcal: calories|calorie; p: pence|penny; k: thousand|thousand|grand;
    bn: billion|billion; mn: million|million; x: times|times; pt pts: points|point|pints;
    m²: square meters|square meter|meters squared; ft²: square feet|square foot;
    km²: square kilometers|square kilometer; cm²: square centimeters|square centimeter;
    m³: cubic meters|cubic meter; cm³ cc: cubic centimeters|cubic centimeter;
    °c: degrees celsius|degree celsius|degrees|degrees centigrade|degrees c.|celsius;
    °f: degrees fahrenheit|degree fahrenheit|degrees|degrees f.|fahrenheit;
    °n: degrees north|degree north; °s: degrees south|degree south;
    °e: degrees east|degree east; °w: degrees west|degree west"""
)

MONTHS = tuple(
    _table("january february march april may june july august september october november december:")
)
MONTH_ABBREVIATIONS = {month[:3]: [month] for month in MONTHS if month != "may"} | {"sept": ["september"]}

ABBREVIATIONS = _table(  # no ordinary words, so they need no full stop
    """mr: mister; mrs: mrs.; ms: ms.|m. s.; dr: doctor|drive; st: saint|street; mt: mount|mountain;
    jr: junior; sr: senior|sister; messrs: messrs.; mme: madame; mlle: mademoiselle; capt: captain;
    lt lieut: lieutenant; sgt: sergeant; cpl: corporal; vs: versus|v.|v. s.; etc: etc.|and so on;
    e.g: e. g.|for example|for instance; i.e: i. e.|that is; cf: c. f.|compare|see; viz: namely|viz;
    approx: approximately|approx; ltd: limited|l. t. d.; dept: department; govt: government;
    blvd: boulevard; rd: road; hwy: highway; ph.d: p. h. d.; w/o: without; c/o: care of;
    n/a: n. a.|not applicable|not available; aka a.k.a: a. k. a.|also known as; and/or: and or;
    ft: feet|fort|featuring|f. t.; lb lbs: pounds|pound; oz: oz|ounces; pp: pages|p. p.; esq: esquire"""
)
STOPPED_ABBREVIATIONS = MONTH_ABBREVIATIONS | _table(  # without a capital and a full stop, only words
    """prof: professor; rev: reverend; hon: honorable; gen: general; col: colonel; maj: major; adm: admiral;
    gov: governor; sen: senator; rep: representative; pres: president; fr: father; inc: incorporated;
    corp: corporation; co: company|county; bros: brothers; univ: university; ave: avenue; sq: square;
    assn assoc: association; ed: editor|edition; est: established; tel: telephone; misc: miscellaneous;
    mon: monday; tue tues: tuesday; wed: wednesday; thu thur thurs: thursday; fri: friday; sat: saturday;
    sun: sunday; calif: california; mass: massachusetts; conn: connecticut; fla: florida"""
)
NUMBER_LABELS = MONTH_ABBREVIATIONS | _table(  # abbreviations only before a number
    """no nr: number; nos: numbers; vol: volume; vols: volumes; p pg: page; fig: figure; figs: figures;
    ch chap: chapter; sec sect: section; art: article; para: paragraph; eq: equation; op: opus;
    c ca: circa|about; ext: extension; apt: apartment; rm: room; v: version|verse; pt: part"""
)

NUMBERED_THINGS = word_set(  # these take Roman numerals
    """chapter part book volume vol act scene section article appendix canto psalm war type phase stage
    class title grade level table figure plate episode bowl mark"""
)
RULERS = word_set(
    """alexander catherine charles constantine edward elizabeth ferdinand francis frederick george gregory
    henry ivan james john leo louis mary napoleon nicholas paul peter philip pius richard wilhelm william"""
)
