"""The English lexicon: what may differ between two wordings of one question."""

from .terms import thesaurus, word_set

ARTICLES = word_set("a an the")

MARKERS = word_set(
    """
    the of and to is are were what which who how why where when does did can could should would have has you
    my your it that this with for from by be about give write show tell explain please thanks hello she they
    """
)
PHRASAL_VERBS = word_set(
    "check log sign turn switch put take work get give call drop fill hold move pass look"
)
PREPOSITIONS = word_set(
    """
    of in on at to for from by with about into through during as within regarding concerning via using
    among amongst upon onto inside
    """
)

# Anywhere.
LIGHT = word_set(
    """
    really actually simply basically indeed also
    """
)
# In a narrative.
LIGHT_IN_NARRATIVES = word_set(
    "located situated based being been that which who then there quite own various city town named very both"
)
COMMANDS = word_set(
    """
    write give list show tell explain describe make create find sort order compare convert calculate
    compute add remove delete move copy rename merge set put use draw generate summarize summarise check
    do run send
    """
)
# One of these added to a sentence changes what it claims.
DECISIVE = word_set(
    """
    never none nothing nobody neither without except unless than only almost seldom least more most less
    many much some several every each half twice once double dozen hundred thousand million billion minus
    plus times might must cannot maybe perhaps false fake wrong poor worse worst former late future past
    next last previous before after until since still against free zero negative positive opposite
    reverse stop fail fails avoid avoids deny denies refuse refuses lack lacks pretend pretends too
    enough dead
    """
)
PRONOUNS = word_set("he she it they his her its their")
# With these, the order of a list says something.
SEQUENCE_WORDS = word_set(
    "then respectively first finally later next order followed before after subsequently"
)
# They name the kind of the name beside them, from either side: "the Thames river", "the river Thames".
CLASSIFIERS = word_set("river county lake mount road province district island region term season")
MONTHS = "january|february|[Mm]arch|april|[Mm]ay|june|july|[Aa]ugust|september|october|november|december"
# In a question.
LIGHT_IN_QUESTIONS = word_set(
    """
    some any there that exactly truly honestly ever so such very personally possibly
    generally usually typically commonly normally various anyway reasonably particular
    """
)
# In a request for advice, such as "How do I ..." or "What are the best ...".
LIGHT_IN_ADVICE = word_set(
    """
    way tip technique trick advice suggestion skill ability
    useful recommended overall possible
    """
)
# The first word goes without saying when one of the others is there: one earns money, and reads books.
IMPLIED = {
    word: word_set(others)
    for word, others in {
        "money": "earn earning",
        "read": "book books novel novels",
        "watch": "movie movies film films series shows",
        "listen": "song songs music podcast podcasts",
        "visit": "places place destinations",
        "tourist": "places place destinations",
        "exam": "prepare preparation preparing",
        "examination": "prepare preparation preparing",
        "programming": "java Java python javascript JavaScript C C++ coding",
        "website": "quora facebook youtube wikipedia",
        "app": "whatsapp instagram snapchat WhatsApp",
        "language": "english spanish french german chinese japanese programming",
    }.items()
}
MANNER = word_set(
    """
    fast quickly quick rapidly fastest quickest faster easily easy easiest simple simplest effectively
    efficiently efficient properly correctly successfully well fluently fluent
    """
)
ADVERBS = word_set(
    """
    initially originally later currently now today also then again online often usually finally
    eventually subsequently recently previously formerly already still however together currently mainly
    mostly
    """
)

# Their plural is another word.
NOT_PLURALS = word_set(
    """
    news goods glasses arms windows customs physics means ethics politics economics mathematics
    statistics manners spirits woods works letters papers quarters sands savings shorts species series
    times teams ios aws https dos gas bus plus yes his as is us does has was its this less odds pants
    remains arts lens mars aids
    """
)
IRREGULAR_PLURALS = {"children": "child", "men": "man", "women": "woman", "people": "person", "feet": "foot"}

_COUNTING = """
    zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen
    seventeen eighteen nineteen twenty
    """
NUMBERS = {word: str(value) for value, word in enumerate(_COUNTING.split())}
NUMBERS |= {"first": "1st", "second": "2nd", "third": "3rd", "fourth": "4th", "fifth": "5th", "sixth": "6th"}

# Several words that stand for one, anywhere.
PHRASES = {
    "get rid of": "eliminate",
    "deal with": "handle",
    "cope with": "handle",
    "cope up with": "handle",
    "get over": "overcome",
    "give up": "quit",
    "get up": "wake up",
    "come out of": "overcome",
    "get back": "recover",
    "get more": "increase",
    "burn fat": "lose fat",
    "shed weight": "lose weight",
    "earn some money": "earn money",
    "make some money": "earn money",
    "on the internet": "online",
    "through the internet": "online",
    "all time": "ever",
    "some one": "someone",
    "e commerce": "ecommerce",
    "e mail": "email",
    "mobile phone": "phone",
    "cell phone": "phone",
    "for free": "free",
    "a number of": "several",
    "as a result of": "due to",
    "as part of": "within",
    "took place": "occurred",
    "takes place": "occurs",
    "consists of": "comprises",
    "is composed of": "comprises",
    "the following year": "the next year",
    "more than": "over",
    "such as": "like",
    "for example": "e.g",
    "at the same time": "simultaneously",
    "&": "and",
    "find out": "determine",
    "figure out": "determine",
    "put on weight": "gain weight",
    "reduce weight": "lose weight",
    "reduce my weight": "lose weight",
    "make money": "earn money",
    "making money": "earning money",
    "get better at": "improve",
    "get good at": "improve",
    "get started with": "start",
    "in order to": "to",
    "as well as": "and",
    "along with": "with",
    "together with": "with",
    "a lot of": "many",
    "lots of": "many",
    "some of": "some",
    "of all time": "ever",
    "in the world": "worldwide",
    "so much": "so",
    "every day": "daily",
    "at first": "first",
    "in honor of": "to honor",
    "to the north": "north",
    "to the south": "south",
    "to the east": "east",
    "to the west": "west",
    "good about": "praiseworthy about",
    "great about": "praiseworthy about",
    "sign in": "log in",
    "login to": "log in to",
    "log into": "log in to",
    "sign out": "log out",
    "set up": "setup",
    "turn off": "disable",
    "turn on": "enable",
    "opening hours": "business hours",
    "prior to": "before",
    "because of": "due to",
    "took part": "participated",
    "take part": "participate",
    "passed away": "died",
    "referred to as": "called",
    "known as": "called",
    "united states of america": "USA",
    "united states": "USA",
    "united kingdom": "UK",
    "pros and cons": "advantages and disadvantages",
    "not able": "unable",
}

SYNONYMS = thesaurus(
    """
    buy purchase, begin start commence, end finish, stop quit, stop cease, choose pick select,
    fix repair mend, fix solve resolve, delete remove, remove eliminate, eliminate overcome,
    cure heal, prevent avoid, improve enhance, improve strengthen sharpen, improve develop,
    increase boost raise, increase expand, reduce decrease lessen, reduce lower, change modify alter,
    create make, create build, build construct, get obtain acquire attain, get receive, achieve attain,
    find locate, know determine, check verify, learn study, prepare study, use utilize utilise,
    help assist, show display, need require, want wish, try attempt, talk speak, recover retrieve,
    handle manage, handle overcome, overcome conquer, concentrate focus,
    remember memorize memorise, recommend suggest, allow permit, happen occur, affect impact influence,
    live reside, include contain, keep retain, keep maintain, stay remain, give provide,
    explain describe, understand comprehend, think believe, answer reply respond, convert transform,
    convince persuade, motivate encourage, hide conceal, become be, movie film, car automobile,
    photo picture photograph pic, picture image, phone smartphone cellphone, app application,
    website site, job employment, company firm corporation, child kid, baby infant, mother mom mum,
    father dad, doctor physician, teacher instructor, author writer, student pupil, country nation,
    place location spot, place destination, house home,  railway railroad, trip journey,
    holiday vacation, university college, exam examination, course tutorial, error mistake,
    problem issue, reason cause, effect impact consequence, result outcome, advantage benefit,
    disadvantage drawback downside, difference distinction, meaning definition,
    purpose aim goal objective, importance significance, opinion view thought, type kind,
    way method, tip advice, price cost, illness disease sickness, gift present, competition contest,
    math maths mathematics, TV tv television, USA US U.S america,
    career profession occupation, chance probability likelihood, danger risk,
    remedy treatment, medicine medication, workout exercise, belly tummy, pimple acne zit,
    institute institution, responsibility duty, requirement prerequisite, big large, biggest largest,
    small little, smallest tiniest, hard difficult tough, hardest toughest, cheap inexpensive affordable,
    rich wealthy, richest wealthiest, smart intelligent clever, happy glad, sad unhappy, sick ill,
    scary frightening, scariest creepiest, strange weird, strangest weirdest, dumb stupid,
    dumbest stupidest, important significant essential, necessary required, wrong incorrect,
    famous renowned, entire whole, good great best,
    fast quick quickly rapidly fastest quickest faster, easy easily easiest simple simplest,
    effectively efficiently efficient, properly correctly, fluently fluent, slowly slow, daily everyday,
    worldwide globally, often frequently, maybe perhaps, almost nearly, approximately roughly,
    mainly mostly primarily largely, partly partially, now currently presently,
    completely entirely fully totally, immediately instantly, although though, until till,
    toward towards, versus vs, under below beneath, someone somebody anyone anybody, everyone everybody,
    each every,  if whether
    """
)
# These agree in one sense only, which a long and otherwise equal sentence pins down.
SYNONYMS_IN_NARRATIVES = thesaurus(
    """
    change switch, make prepare, get gain, find search, help assist aid, want wish desire, talk converse,
    recover retrieve restore, let allow, include comprise, consider regard, ask inquire, found establish,
    found form, publish release, examine investigate study, merge consolidate, move relocate, call name,
    defeat beat, win earn, attend visit, appoint name, serve work, return revert, join enter,
    photo picture photograph image pic, phone smartphone cellphone mobile, program programme,
    program software, website site webpage, company business, city town, area region, area district,
    road street, exam examination test, course class, song track, series show, book textbook,
    purpose point, role function, example instance sample, symptom sign, troops forces, coach trainer,
    group band, part portion, member representative, language tongue, biggest greatest,
    strange weird odd, funny hilarious, beautiful pretty, correct right, true real,
    main primary principal, main chief, former previous, several various, near nearby close,
    consecutive straight, like prefer, like enjoy, visit see, handle eliminate beat,
    overcome beat conquer, get attain achieve, achieve reach, reduce lose, improve better,
    cure eliminate, stop prevent, start launch, motivate encourage inspire, keep store save,
    connect link, join link, send transmit, collect gather, destroy demolish, discover find,
    design devise, lead head, manage head run, run operate, direct lead, replace succeed,
    hire employ recruit, meet encounter, consider view, describe characterize, list name, mention cite,
    state declare announce, propose suggest, continue proceed, expand extend enlarge widen,
    divide split separate, combine merge unite, complete finish, close shut, stop discontinue,
    abandon leave, emigrate move, travel go, arrive come, marry wed, die perish, kill slay, injure wound,
    fight battle, support back, defend protect, reject refuse, accept adopt, award grant, receive win,
    earn receive, produce manufacture make, produce generate, present show, perform play,
    record register, teach instruct, educate train, graduate finish, lie is, feature have,
    originate arise, derive come, assume take, hold keep, own possess, represent depict portray,
    species type, species kind, genre style, era period, area vicinity, area territory,
    community municipality, village settlement, locality place, neighborhood district,
    neighborhood neighbourhood, highway motorway, congregation community parish, official representative,
    spokesman speaker spokesperson, partner associate, friend buddy, inhabitant resident dweller,
    population inhabitant, team club, team squad, game match, tournament competition championship,
    album record, singer vocalist, actor performer, role part, story tale, version edition,
    building structure, office bureau, merger fusion, symbol icon, badge insignia, message communication,
    belief thinking, dispute conflict, army military, ship vessel, plane aircraft airplane aeroplane,
    line route, route way path, tributary affluent, coast shore, stem stalk, habitat environment,
    study research, work labor labour, sector industry field, subject topic theme,
    feature characteristic, quality trait characteristic, medicine drug medication, belly stomach tummy,
    resource material source, scope prospect, ordinary regular normal, alternate alternative,
    historic historical, partial incomplete, rare scarce, tall high, modern contemporary,
    current present, recent latest, final last, total overall, usual customary, similar alike,
    numerous many, additional further extra, sole only, huge enormous, dumb stupid silly,
    funniest wittiest, favorite favourite, interesting fascinating, awesome amazing,
    nationally nationwide, strongly firmly, generally usually, particularly especially, shortly soon,
    again anew, thus therefore hence, because since, about approximately around, like including,
    after following, outside beyond, finally eventually ultimately, later subsequently afterwards,
    initially originally, formerly previously, only solely, but however, while whereas, who which that
    """
)
_PASTS = word_set(
    """
    began/begin begun/begin bought/buy built/build made/make chose/choose chosen/choose got/get gave/give
    given/give kept/keep shown/show thought/think won/win beaten/beat led/lead met/meet took/take
    taken/take held/hold ran/run left/leave came/come went/go taught/teach fought/fight sent/send
    wrote/write written/write
    """
)
IRREGULAR_PASTS = dict(pair.split("/") for pair in _PASTS)
